"""The episodes of `plan.steps`: rounds of seeking a reward, and of refitting to what was played.

The covers take episodes to every state. From there a `Seeker` follows optimistic action values,
with a random bonus that shrinks as a pair is tried. So steps go to the pairs that may be the best.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.data.experience import Recording
from vox_lib.models.collection import whole_episodes
from vox_lib.models.stored import read_cover
from vox_lib.policies.protocol import Memory
from vox_lib.policies.roll_in import RollIns
from vox_lib.rollouts.collector import RolloutCollector

_ROUNDS = 12  # More would drop a wrong plan sooner, but each refits to all steps.
_BATCHES_PER_ROUND = 8  # Each rolls in to one layer. More mix layers better, but each has a cost.
_COVER_SHARE = 0.5  # Of batches. The rest seek from the start, as the plan will.
_DEVIATION_PER_SPREAD = 0.5  # The largest standard deviation of a number within a range of 1.
_FEWEST_TRIES = 1e-6  # In place of none, so that an untried pair's bonus is finite but the largest.


@dataclass(frozen=True, eq=False)
class ActionValues:
    """One layer's Q on K cells. An untried pair has the least value."""

    encoder: Callable[[Observations], Array]  # To labels (n,), or to weights on the cells (n, K).
    values: Array  # (K, A)
    tries: Array  # (K, A)
    spread: float  # From the least value of a tried pair to the greatest.

    def at(self, observations: Observations) -> tuple[Array, Array]:
        """The values and the tries of each observation's actions, (n, A) each."""
        basis = self.encoder(observations)
        if basis.ndim == 1:
            return self.values[basis], self.tries[basis]
        return basis @ self.values, shares_of(basis) @ self.tries


def shares_of(basis: Array) -> Array:
    """(n, K) How much of a try each row counts for in each cell. Weights may have any sign."""
    sizes = np.abs(basis)
    totals = sizes.sum(axis=1, keepdims=True)
    return np.asarray(sizes / np.where(totals > 0, totals, 1))


class GrowingFit(Protocol):
    """A model's fit to the stored steps and to those added, which it keeps in memory alone."""

    def add(self, played: Recording) -> None: ...

    def action_values(self, optimism: float) -> Sequence[ActionValues]:
        """For layers 1, 2, ..., if each tried pair paid `optimism` / sqrt(tries) more.

        It may stop short of the horizon, where there are no steps.
        """


@dataclass(frozen=True, eq=False)
class Seeker:
    """At a step that explores, it is greedy in Q + Z * deviation / sqrt(tries), for exponential Z.

    At any other step the bonus only breaks ties. Each episode draws its own chance of exploring,
    from 1 / horizon to 1, so that some get far along the plan and others try much.
    """

    layers: Sequence[ActionValues]
    deviation: float  # A bound on a return's noise. A few tries that agreed cannot rule that out.
    horizon: int
    action_count: int
    arrival: int = 0  # The layer that a cover rolled in to. There every episode explores.

    def reset(self, count: int, memory: Memory = None) -> Memory:
        return ()

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        """For episodes in lockstep. Their memory is their chances of exploring."""
        layer, count = int(layers[0]), len(observations)
        if layer > len(self.layers):
            return uniform_actions(observations, self.action_count, rng), memory
        (chances,) = memory or (self.horizon ** -rng.random(count),)
        explores = (rng.random(count) < chances) | (layer == self.arrival)
        values, tries = self.layers[layer - 1].at(observations)
        if observations.allowed is not None:
            values = np.where(observations.allowed, values, -np.inf)
        errors = self.deviation / np.sqrt(np.maximum(tries, _FEWEST_TRIES))
        scores = values + errors * rng.exponential(size=values.shape)
        is_best = values == values.max(axis=1, keepdims=True)
        candidates = is_best | explores[:, None]
        return np.where(candidates, scores, -np.inf).argmax(axis=1), (chances,)


def seek(
    planner: GrowingFit, store: Store, collector: RolloutCollector, steps: int, rng: Rng
) -> Recording:
    """Play `steps`, which are the collector's allowance, and add them to `planner` by rounds."""
    horizon, rounds = store.description.horizon, []
    for round_number in range(1, _ROUNDS + 1):
        due = steps * round_number // _ROUNDS
        if collector.steps >= due:
            continue
        seeker = _seeker(planner, horizon, collector.actions.count)
        batches = []
        while collector.steps < due:
            batches.append(_batch(seeker, store, collector, steps, rng))
        rounds.append(Recording.join(batches))
        planner.add(rounds[-1])
    return Recording.join(rounds)


def _seeker(planner: GrowingFit, horizon: int, action_count: int) -> Seeker:
    """Its optimism leads to little-tried pairs from afar, and sums to one deviation at most."""
    spread = max((layer.spread for layer in planner.action_values(0.0)), default=0.0)
    deviation = _DEVIATION_PER_SPREAD * (spread or 1.0)  # Among equal values, any scale will do.
    return Seeker(planner.action_values(deviation / horizon), deviation, horizon, action_count)


def _batch(
    seeker: Seeker, store: Store, collector: RolloutCollector, steps: int, rng: Rng
) -> Recording:
    """At least one episode, all from the start or all from one layer's cover."""
    horizon, layer = seeker.horizon, 1
    if rng.random() < _COVER_SHARE:
        layer = int(rng.integers(1, horizon + 1))
        seeker = replace(seeker, arrival=layer)
    wanted = min(steps / (_ROUNDS * _BATCHES_PER_ROUND), steps - collector.steps)
    mean_length = collector.steps / collector.episodes if collector.episodes else horizon
    count = max(int(wanted / max(mean_length, 1)), 1)
    cover = read_cover(store, layer)
    policies = RollIns(cover.policies, layer, seeker)
    played = whole_episodes(collector, policies, collector.allot(cover, count), horizon)
    assert played.whole
    return played.whole
