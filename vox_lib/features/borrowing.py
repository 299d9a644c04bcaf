"""Rows of earlier layers that can stand in this one, where observations repeat exactly.

Most simulators' dynamics do not depend on time, but the model allows them to. So a layer lends
its rows only if the pairs (x, a) that it shares with this one led to the same places.
"""

import numpy as np

from vox_lib.arrays import Array, Observations, Transitions, renumber

LOOK_BACK = 16  # Layers.
_MOST_ROWS = 12  # Times the layer's own.


def borrowed_rows(data: Transitions, seen: Observations, earlier: list[Transitions]) -> Transitions:
    """Rows of `earlier` (the latest layer first) whose x is among those `seen` at this layer."""
    parts = [data, *earlier]
    every = Transitions.join(parts)
    layer = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    states = Observations.join([seen, every.observations]).distinct()[1]
    present = states[len(seen) :] <= states[: len(seen)].max()
    pairs = renumber(states[len(seen) :] * (every.actions.max() + 1) + every.actions)
    outcomes = renumber(pairs * len(every) + every.next_observations.distinct()[1])
    verdicts = {h: _agree(pairs, outcomes, layer == 0, layer == h) for h in range(1, len(parts))}
    lenders = [h for h, verdict in verdicts.items() if verdict]
    if len(lenders) <= sum(verdict is False for verdict in verdicts.values()):
        lenders = []
    rows = np.flatnonzero(np.isin(layer, lenders) & present)
    ranks = _rank_within(pairs[rows])
    if len(set(outcomes[rows])) == len(set(pairs[rows])):  # Deterministic: one row says it all.
        return every[rows[ranks < 1]]
    return every[np.sort(rows[np.argsort(ranks, kind="stable")[: _MOST_ROWS * len(data)]])]


def absorbed_rows(seen: Observations, action_count: int) -> Transitions:
    """An ended episode repeats its last observation whatever the action, so these cost nothing."""
    ended = seen[seen.ended]
    states = ended[np.repeat(ended.distinct()[0], action_count)]
    return Transitions(states, np.arange(len(states)) % action_count, states)


def _agree(pairs: Array, outcomes: Array, own: Array, other: Array) -> bool | None:
    """Pearson's test of homogeneity, over all shared pairs and for each; None if none is shared."""
    pair_of = np.zeros(outcomes.max() + 1, dtype=int)
    pair_of[outcomes] = pairs
    counts = np.array(
        [np.bincount(outcomes[rows], minlength=len(pair_of)) for rows in (own, other)]
    )
    sizes = np.array([np.bincount(pair_of, row) for row in counts])
    shared = sizes.min(axis=0) > 0
    if not shared.any():
        return None
    kept, total = shared[pair_of] & counts.any(axis=0), sizes.sum(axis=0)
    counts, pair_of = counts[:, kept], pair_of[kept]
    expected = sizes[:, pair_of] * counts.sum(axis=0) / total[pair_of]
    statistic = np.bincount(
        pair_of, np.sum((counts - expected) ** 2 / expected, axis=0), len(total)
    )
    freedom = np.bincount(pair_of, minlength=len(total)) - shared
    mean = freedom * total / np.maximum(total - 1, 1)
    overall = statistic.sum() <= mean.sum() + 3 * np.sqrt(2 * mean.sum()) + 1e-9
    return bool(overall and np.all(statistic <= 2 * mean + 14))


def _rank_within(groups: Array) -> Array:
    """How many rows of its group come before each row."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks
