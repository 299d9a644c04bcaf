"""Whether a run has finished exploring, judged without ground truth, and what to do if not."""

from dataclasses import dataclass
from typing import Any

from vox_lib.artifacts.pooled_format import is_pooled
from vox_lib.evaluation.signs import Row

Attrs = dict[str, Any]
_LISTED = 12
_NOTICEABLE = 0.05  # The chance of meeting the unknown, from which a run is unfinished.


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
    pooled = is_pooled(learned[-1])
    judged = learned[-1:] if pooled else [attrs for attrs in learned if not is_pooled(attrs)]
    states = sum(attrs["cells"] for attrs in judged)
    open_ = [attrs for attrs in judged if attrs["unexplored"] >= _NOTICEABLE]
    cut = next((attrs for attrs in learning if attrs.get("cut")), None)
    steps = sum(attrs.get("steps", 0) for attrs in learning)
    broken = pooled and stride > 1 and not learned[-1]["repeats"]

    finished = not (open_ or cut or lost)
    lines = [f"{'Finished' if finished else 'Unfinished'}: {states:,} states in {steps:,} steps."]
    if finished:
        lines.append("Every action has been tried wherever a policy is likely to get.")
    if cut:
        lines.append(f"The step cap ran out at layer {cut['layer']}.")
    if not finished:
        lines += _what_is_left(open_ or judged, pooled)
    if lost and not cut:
        lines.append(f"Layer {lost['layer']} looks lost: {lost['sign']}. {lost['advice']}")
    elif not finished:
        lines.append(_remedy(bool(cut), steps, collected, chosen[-1]["settings"]["explorer"]))
    if broken and learned[-1]["settings"]["replearn"]["borrow"]:
        lines.append(
            f"The dynamics do not repeat within a stride of {stride} steps, so pooling them gains "
            "nothing. Set collect.stride=1 to learn each layer by itself."
        )
    elif pooled:
        lines += _pooling(learned[-1])
    if ignored := learned[-1].get("ignored"):
        more = f" and {len(ignored) - _LISTED} more" * (len(ignored) > _LISTED)
        lines.append(
            f"Left out as distractors, which no action affects: column{'s' * (len(ignored) > 1)} "
            f"{', '.join(map(str, ignored[:_LISTED]))}{more} of the observation. A reward that "
            "depends on one is averaged over it."
        )
    return Verdict(finished, states, lines)


def _what_is_left(layers: list[Attrs], pooled: bool) -> list[str]:
    untried, thin = (sum(attrs[key] for attrs in layers) for key in ("untried", "unconfirmed"))
    where = "in reach" if pooled else f"from layer {layers[0]['layer']} on"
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


def _pooling(learned: Attrs) -> list[str]:
    if not learned["settings"]["replearn"]["borrow"]:
        return []
    if (change := learned["change"]) == 0:
        return [
            "Pooling was assumed: no layer contradicted another, so each uses the steps of all. "
            "If the dynamics may change with time, set replearn.borrow=false."
        ]
    lines = [f"The dynamics change with time, so from layer {change} on no steps are pooled."]
    if change > 2:
        lines.append("Pooling was assumed before that layer; replearn.borrow=false turns it off.")
    return lines
