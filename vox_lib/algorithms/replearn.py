"""RepLearn (`alg:newreplearn`): features in which every discriminator's mean is linear."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from vox_lib.algorithms.ridge import hold_out, ridge_errors, ridge_loss
from vox_lib.data.arrays import Array, Observations, Rng, Transitions


class Features(Protocol):
    @property
    def dim(self) -> int: ...

    def at(self, observations: Observations, actions: Array) -> Array:
        """phi(x_i, a_i): (n, d)."""


class Challenge(NamedTuple):
    """What a search found: discriminators f(x') on every row, the one with the largest gap first.

    The gap is how much better `rival` predicts that first discriminator than `own` does.
    """

    values: Array  # (n, k)
    own: Array  # The current features, and columns for any effects that they need not predict.
    rival: Array
    fitted: Array  # The rows on which to fit each map's weights.


Map = TypeVar("Map", bound=Features)
# (the current features on every row, the rows, those to train on, rng) -> `line:replearn`
Search = Callable[[Array, Transitions, Array, Rng], Challenge]
# (x, actions, the discriminators' values, rng) -> `eq:phipayer`
Fit = Callable[[Observations, Array, Array, Rng], Map]
_ONE_ROW_ERROR = 1.0  # The squared error of a discriminator that is mispredicted outright.


@dataclass(frozen=True)
class Learned(Generic[Map]):
    features: Map
    gaps: Array  # Each iteration's adversarial gap, on held-out rows.
    thresholds: Array
    converged: bool  # The last search failed to refute the map.


def rep_learn(
    data: Transitions,
    search: Search,
    fit: Fit[Map],
    first: Map,
    anchors: Array,
    tolerance: float,
    iterations: int,
    rng: Rng,
) -> Learned[Map]:
    """Alternate discriminator selection and feature selection, starting from `first`.

    The loop stops when the gap is at most 16 d t eps_stat^2, with eps_stat^2 = tolerance / n.
    Losses are means, as that threshold needs. They are judged on held-out rows, since on its
    own rows a rich class always finds a gap. `anchors` (n, k) are functions of x' that count as
    earlier discriminators, so that feature selection keeps what a warm start has found. A map
    that the loop chose is fitted again on every row.
    """
    train, held = hold_out(len(data), rng)
    best, features = first, first.at(data.observations, data.actions)
    discriminators = chosen_for = anchors
    gaps, thresholds = [], []
    for t in range(1, iterations + 1):
        values, own, rival, fitted = search(features, data, train, rng)
        own_loss = ridge_loss(own, values[:, 0], fitted, held)
        rival_loss = ridge_loss(rival, values[:, 0], fitted, held)
        gaps.append(own_loss - rival_loss)
        # The factor is the paper's; `tolerance` is the part to tune.
        thresholds.append(16 * best.dim * t * tolerance / len(data))
        if gaps[-1] <= thresholds[-1] or t == iterations:
            break
        discriminators = np.c_[discriminators, values]
        found = fit(data.observations[train], data.actions[train], discriminators[train], rng)
        # The search may be inexact, and the current map is in the class too.
        rows = found.at(data.observations, data.actions)
        new, old = (ridge_errors(item, discriminators, train, held) for item in (rows, features))
        # On few rows a worse map can win by luck, so it must beat a warm start by one row's error.
        is_warm_start = anchors.size and best is first
        margin = _ONE_ROW_ERROR if is_warm_start else 0.0
        if new.sum() < old.sum() - margin:
            best, features, chosen_for = found, rows, discriminators
    if best is not first:
        best = fit(data.observations, data.actions, chosen_for, rng)
    return Learned(best, np.array(gaps), np.array(thresholds), gaps[-1] <= thresholds[-1])
