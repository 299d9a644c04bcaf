"""Whether a number that the policy's cells leave out predicts the reward, now or later."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, joint_labels, mean_by, renumber
from vox_lib.envs.observations import Layout
from vox_lib.models.rewards import NUMBERS_AT_ONCE
from vox_lib.stats.held_out import HeldOut, varies
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.empirical_mdp import EmpiricalMDP
from vox_lib.verdict.steps import RewardedSteps
from vox_lib.verdict.wording import PlanWarning, amount, needs_history

_BINS = 4  # Of a number, within each cell. More would tell finer cues, and need more steps.
_MOST_COLUMNS = 32  # Those that vary the most within cells. Each costs a sort of all visits.
_SAMPLE = 2000  # Visits, on which those columns are chosen.
_LONGEST = 8  # Steps back. Each costs a pass over the steps for every column.


class Cue(NamedTuple):
    column: int
    lag: int  # How many steps before the reward it is shown.
    labels: Array  # Its bin, that many steps before each visit.
    share: float  # Of the held-out error in the reward, that it removes.


def overlooked_cue(seen: RewardedSteps) -> Cue | None:
    """The likeliest one, if it clearly predicts what the pair and its layer do not."""
    rewards = seen.reward_tests.targets
    contexts = joint_labels(seen.steps.pairs, seen.steps.layers)
    if not seen.reward_tests.share_of_time:
        contexts = seen.steps.pairs
    rows = np.flatnonzero(varies(rewards, contexts))
    if not len(rows) or not seen.merges_observations:
        return None
    rewards, contexts, visits = rewards[rows], renumber(contexts[rows]), seen.departures[rows]
    residuals = rewards - (np.bincount(contexts, rewards) / np.bincount(contexts))[contexts]
    layers, columns = seen.experience.visit_layers, list(_binned_columns(seen))
    best, best_gain = None, 0.0
    for lag in range(min(_LONGEST + 1, seen.horizon)):
        for column, bins in columns:
            # Before the episode's start it has the first bin, so that it does not tell the time.
            labels = np.where(layers > lag, np.roll(bins, lag), 0)
            gain = _explained(residuals, contexts, labels[visits])
            if gain > best_gain:
                best, best_gain = Cue(column, lag, labels, 0.0), gain
    if not best:
        return None
    held_out = HeldOut(rewards, seen.steps.episodes[rows])
    if best.lag:  # The past also tells the time, for which it must get no credit.
        contexts = joint_labels(contexts, layers[visits] > best.lag)
    plain = held_out.predict(contexts)
    baseline = held_out.least_losses(contexts, plain)
    finer = held_out.predict(joint_labels(contexts, best.labels[visits]), plain)
    gains = baseline - held_out.losses(finer)
    return best._replace(share=gains.sum() / baseline.sum()) if held_out.wins(gains) else None


def _explained(residuals: Array, contexts: Array, bins: Array) -> float:
    """The squared error that each context's bins remove, less what chance would."""
    groups = contexts * _BINS + bins
    counts, totals = np.bincount(groups), np.bincount(groups, residuals)
    squares = np.bincount(groups, residuals**2)
    return float(np.sum((totals**2 - squares) / np.maximum(counts, 1)))


def _binned_columns(seen: RewardedSteps) -> Iterator[tuple[int, Array]]:
    """Each with its bin at every visit: the quarter of its cell's visits in which it lies."""
    experience, cells = seen.experience, seen.cells
    sample = np.random.default_rng(0).integers(len(cells), size=_SAMPLE)
    size = experience.values(experience.visits[:1]).shape[1]
    sample = sample[: max(NUMBERS_AT_ONCE // size, 2)]
    values, groups = experience.values(experience.visits[sample]).astype(float), cells[sample]
    groups = renumber(groups)
    within = (values - mean_by(groups, values, groups.max() + 1)[groups]).var(axis=0)
    # As a share of the whole, so that a column's unit does not count.
    shares = within / np.maximum(values.var(axis=0), np.finfo(float).tiny)
    chosen = np.argsort(-shares, kind="stable")[:_MOST_COLUMNS]
    chosen = chosen[shares[chosen] > 0]

    places = np.arange(len(experience.keys))
    pieces = np.array_split(places, len(places) * size // NUMBERS_AT_ONCE + 1)
    numbers = np.concatenate([experience.values(piece)[:, chosen] for piece in pieces])
    sizes = np.bincount(cells)
    for column, by_observation in zip(chosen.tolist(), numbers.T, strict=True):
        # Equal numbers share the rank of their middle, and so their bin.
        kinds = joint_labels(cells, by_observation[experience.visits])
        counts = np.bincount(kinds)
        ranks = (np.cumsum(counts) - counts / 2)[kinds] - (np.cumsum(sizes) - sizes)[cells]
        yield column, (_BINS * ranks / sizes[cells]).astype(int)


def overlooked_column(found: Assessment, layout: Layout) -> PlanWarning | None:
    if not (cue := overlooked_cue(found.seen)):
        return None
    finer = EmpiricalMDP.of(found.seen, cue.labels)
    cost = finer.regret(found.own_steps) if found.measured else finer.best_return() - found.earned
    if not found.is_notable(cost):
        return None
    if cue.lag:
        return needs_history(cue.lag, "the reward", cue.share)
    return PlanWarning(
        "collapse",
        f"Observations that differ in {layout.name_of(cue.column)} were taken for one state. On "
        f"held-out episodes, knowing it removes {cue.share:.0%} of the error in predicting the "
        f"reward, and acting on it could earn {amount(cost)} more.",
    )
