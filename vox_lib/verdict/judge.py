"""What a run says of itself: its returns, its warnings, and what is left to explore."""

from collections.abc import Iterator
from dataclasses import dataclass

from vox_lib.envs.observations import Layout
from vox_lib.models.interface import Attrs
from vox_lib.settings.schema import PlanSettings
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.exploration import Exploration
from vox_lib.verdict.findings import finding_lines
from vox_lib.verdict.remedies import remedy_for
from vox_lib.verdict.warnings import beats_random_play, warnings_about
from vox_lib.verdict.wording import amount

_BY_CHANCE = 0.05  # Two samples of one policy differ by about so much in the share that they reach.
# Of the way from random play to the best episode. Below it, a policy holds up only if more steps
# gave no better one. It is no higher, since the best episode has had luck.
_HOLDS_UP_FROM = 0.5


@dataclass(frozen=True)
class Verdict:
    finished: bool  # Nothing is left untried. It says nothing of the policy.
    is_sound: bool  # Nothing calls for the user's attention.
    states: int
    warnings: list[str]
    lines: list[str]


def judgement(
    found: Assessment, exploration: Exploration, layout: Layout, planning: PlanSettings
) -> Attrs:
    """What evaluation.h5 keeps of the assessment, so that every command says the same."""
    warnings = warnings_about(found, layout)
    remedy = str(remedy_for(warnings[0], found, exploration, planning)) if warnings else ""
    # Where states can be listed, an untried pair may hide the goal. A policy that earns 0 has only
    # avoided costs, so it has not shown otherwise.
    may_lack_the_goal = exploration.untried and not exploration.is_endless
    may_lack_the_goal = may_lack_the_goal and (found.has_room or found.earned == 0)
    is_far_along = found.share_of_the_way >= _HOLDS_UP_FROM or found.is_confirmed
    holds_up = beats_random_play(found) and is_far_along
    holds_up = holds_up and not (warnings or exploration.lost or may_lack_the_goal)
    return {
        "warnings": [warning.code for warning in warnings],
        "evidence": [warning.evidence for warning in warnings],
        "remedy": remedy,
        "holds_up": holds_up,
        "pays_nothing": not (found.seen.rewards.any() or found.episode_returns.any()),
        "short_of_best": "" if is_far_along else _short_of_best(found),
        "headroom": _headroom(found, exploration),
    }


def _short_of_best(found: Assessment) -> str:
    return (
        f"That is only {found.share_of_the_way:.0%} of the way from random play to the best "
        f"episode, which earned {amount(found.best)}."
    ) * bool(found.measured)


def _headroom(found: Assessment, exploration: Exploration) -> str:
    """Features that are learned from samples can err where every action has been tried."""
    if exploration.pools_layers or found.is_confirmed or not (found.measured and found.has_room):
        return ""
    return (
        f"The best episode earned {amount(found.best)}. The policy falls short of that by chance, "
        f"or by errors of its features, which more data would mend. {exploration.remedy}"
    )


def judge(exploration: Exploration, evaluation: Attrs) -> Verdict:
    """`evaluation` has the attributes of evaluation.h5. Format 2's hold no judgement."""
    codes, finished = evaluation.get("warnings", []), exploration.finished
    holds_up = evaluation.get("holds_up", False)
    counted = exploration.summary.counted + "s" * (exploration.states != 1)
    size = f"{exploration.states:,} {counted} in {exploration.steps:,} steps"
    pays_nothing = evaluation.get("pays_nothing") and codes == ["no_reward_seen"]
    if pays_nothing:
        lines = [f"{'Finished' if finished else 'Explored'}: {size}."]
        lines += ["Nothing is left untried."] if finished else exploration.what_is_left()
        lines.append("No step paid anything (no_reward_seen), so there is no policy to judge.")
        lines.append(f"To look further: {evaluation['remedy']}")
    elif codes:
        count = f"{len(codes)} warning{'s' * (len(codes) > 1)}"
        lines = [f"Do not rely on this policy yet: it has {count}.", *_returns(evaluation)]
        lines += map(warning_line, codes, evaluation["evidence"])
        lines.append(f"Remedy: {evaluation['remedy']}")
        lines.append(f"Exploration found {size}{', and left nothing untried' * finished}.")
        lines += [] if finished else exploration.what_is_left()
    elif finished:
        lines = [f"Finished: {size}.", *_returns(evaluation)]
        lines.append("Every action has been tried wherever a policy is likely to get.")
        lines += filter(None, [evaluation.get("headroom")])
    elif holds_up:
        lines = [f"The policy holds up, after {size}.", *_returns(evaluation)]
        lines.append(f"More exploring could still find a better one. {exploration.remedy}")
    else:
        lines = [f"Unfinished: {size}.", *_returns(evaluation)]
        lines += filter(None, [evaluation.get("short_of_best"), *exploration.what_is_left()])
        lines.append(str(exploration.remedy))
    lines += _on_the_cover(evaluation)
    lines += _on_the_data(exploration, codes)
    listed = evaluation.get("found", [])
    # Where a task pays, a rare ending is most often its goal, and no news.
    is_news = pays_nothing or any(item["kind"] != "ending" for item in listed)
    lines = finding_lines(listed) + lines if is_news else lines + finding_lines(listed)
    is_sound = not codes and (finished or holds_up)
    return Verdict(finished, is_sound, exploration.states, codes, lines + exploration.summary.notes)


def _on_the_cover(evaluation: Attrs) -> Iterator[str]:
    cover, random = (evaluation.get(f"reach_of_{name}", 0) for name in ("cover", "random"))
    if cover < random - _BY_CHANCE:
        yield (
            f"The last cover gets to less than random play does: {cover:.0%} of the states that "
            f"the run found, against {random:.0%}. Do not rely on it for a spread of starts."
        )


def _on_the_data(exploration: Exploration, codes: list[str]) -> Iterator[str]:
    first = exploration.learning[0]
    yield from first.get("left_out", ())
    if "given" in first:
        caveat = " If they contradict this simulator, that explains the mismatch."
        given = f"{first['given']:,} more steps came from collect.datasets."
        yield given + caveat * ("plan_mismatch" in codes)
    if exploration.dropped:
        yield (
            f"{exploration.dropped:,} of {exploration.episodes:,} episodes were dropped or cut "
            "short, because the environment raised. The returns leave such episodes out too."
        )


def warning_line(code: str, evidence: str) -> str:
    return f"Warning ({code}): {evidence}"


def _returns(evaluation: Attrs) -> list[str]:
    if "return_predicted" not in evaluation:
        return []
    predicted = amount(evaluation["return_predicted"])
    if "return" not in evaluation:
        return [f"The model predicts a return of {predicted}. Nothing was played to check that."]
    error = f" ± {amount(error)}" if (error := evaluation["return_error"]) else ""
    return [
        f"The policy earns {amount(evaluation['return'])}{error}. The model predicted {predicted}, "
        f"and random play earns {amount(evaluation['return_random'])}."
    ]
