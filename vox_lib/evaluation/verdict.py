"""Whether a run has finished exploring, judged without ground truth, and what to do if not."""

from dataclasses import dataclass

from vox_lib.models.interface import Attrs, Row, part
from vox_lib.models.stored import model_of

# A run is unfinished if some policy meets an unconfirmed pair or a new start with this chance. It
# is the conventional 5%: lower would call more runs unfinished over states that are seldom reached.
_NOTICEABLE = 0.05


@dataclass(frozen=True)
class Verdict:
    finished: bool
    states: int
    lines: list[str]


def judge(learning: list[Attrs], lost: Row | None, stride: int) -> Verdict:
    """`learning` has the attributes of every layer's files, in order."""
    collected, learned, chosen = (
        [attrs for attrs in learning if attrs["kind"] == kind]
        for kind in ("transitions", "features", "spanner")
    )
    findings = part(model_of(learned[-1]), "summary").findings(learned, stride)
    judged = findings.judged
    states = sum(attrs["cells"] for attrs in judged)
    open_ = [attrs for attrs in judged if attrs["unexplored"] >= _NOTICEABLE]
    cut = next((attrs for attrs in learning if attrs.get("cut") and not attrs.get("shared")), None)
    plays_to_the_cap = collected[0]["settings"]["collect"]["episodes"] == "auto"
    a_share_ran_out = any(attrs.get("cut") and attrs.get("shared") for attrs in collected)
    lacks_steps = a_share_ran_out or (findings.spends_the_cap and plays_to_the_cap)
    steps = sum(attrs.get("steps", 0) for attrs in learning)

    finished = not (open_ or cut or lost or a_share_ran_out)
    lines = [f"{'Finished' if finished else 'Unfinished'}: {states:,} states in {steps:,} steps."]
    if finished:
        lines.append("Every action has been tried wherever a policy is likely to get.")
    if cut:
        lines.append(f"The step cap ran out at layer {cut['layer']}.")
    if not finished:
        lines += _what_is_left(open_ or judged, findings.where)
    if lost and not cut:
        lines.append(f"Layer {lost['layer']} looks lost: {lost['sign']}. {lost['advice']}")
    elif not finished and lacks_steps:
        lines.append(
            f"Raise collect.max_steps above {steps:,}: all layers share it, so all replay."
        )
    elif not finished:
        lines.append(_remedy(bool(cut), steps, collected, chosen[-1]["settings"]["explorer"]))
    return Verdict(finished, states, lines + findings.notes)


def _what_is_left(layers: list[Attrs], where: str) -> list[str]:
    untried, thin = (sum(attrs[key] for attrs in layers) for key in ("untried", "unconfirmed"))
    where = where.format(layer=layers[0]["layer"])
    if not untried + thin:
        return ["No known state has an untried action, but more states may be found."]
    return [
        f"Still untried: {untried:,} pairs of a state and an action {where}, and {thin:,} more "
        "have too few tries to tell where they lead."
    ]


def _remedy(cut: bool, steps: int, collected: list[Attrs], explorer: str) -> str:
    if cut:
        return f"Raise collect.max_steps above {steps:,}: the layers that it did not cut are kept."
    if explorer == "uniform":
        return "Uniform play does not seek them out: set explorer=vox."
    if (episodes := collected[0]["settings"]["collect"]["episodes"]) != "auto":
        return f"Raise collect.episodes (now {episodes:,}), or set it to auto."
    most = max(attrs["episodes"] for attrs in collected)
    return (
        f"They were rarely met. To try harder, raise collect.episodes to a number above {most:,}."
    )
