"""A layer's tries of each pair (cell, action), and how many more it needs."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, any_by
from vox_lib.models.tries import CONFIRMED, Untried, impurity

# A pair's impurity is the chance that two of its tries end in different cells (Gini impurity).
# Up to this mean impurity a layer counts as deterministic, as a lock does. Set higher, stochastic
# layers get too few tries; set lower, a few misclustered rows make every pair pay for many.
_RARE_CHANCE = 0.1
# Above _RARE_CHANCE, a pair's tries per unit of mean impurity. Impurity is the variance of the
# one-hot outcome, so this estimates the next cell's distribution to about 0.1 in Euclidean norm.
TRIES_PER_IMPURITY = 100
# Tries before a pair's usual outcome is believed. Eight miss an outcome of chance 1/2 once in 256.
DOUBTFUL_TRIES = 8
# Second tries are dropped once this many agreed for each that did not: a risk of about 1% a pair.
_AGREEMENTS_PER_SURPRISE = 100
_ESSENTIAL = 4  # Tries beyond these only refine chances, and no verdict waits for them.


@dataclass(frozen=True)
class EarlierLayers:
    """What earlier layers showed."""

    live: int | None = None  # How many of the last layer's cells had an action that mattered.
    # Of the retried pairs that had led to their cell's most common next cell:
    upheld: int = 0  # those that did so every time,
    overturned: int = 0  # and those that also led elsewhere.

    @property
    def tries(self) -> int:
        """A second try is spared once it has long stopped telling anything new."""
        retries_agree = self.upheld >= _AGREEMENTS_PER_SURPRISE * (self.overturned + 1)
        return 1 if retries_agree else CONFIRMED


@dataclass(frozen=True, eq=False)
class PairCounts:
    """A layer's steps from running episodes, as (cell, action, next cell)."""

    cells: Array
    actions: Array
    nexts: Array
    action_count: int
    earlier_layers: EarlierLayers
    allowed: Array | None = None  # The steps' masks.

    @cached_property
    def open(self) -> Array:
        """(cells, A) The pairs that some mask has allowed."""
        if self.allowed is None:
            return np.ones(self.tries.shape, dtype=bool)
        return any_by(self.cells, self.allowed, len(self.tries))

    @cached_property
    def _tries_and_impurity(self) -> tuple[Array, Array]:
        size = (self.cells.max(initial=-1) + 1) * self.action_count
        found = impurity(self.cells * self.action_count + self.actions, self.nexts, size)
        return found[0].reshape(-1, self.action_count), found[1].reshape(-1, self.action_count)

    @property
    def tries(self) -> Array:
        return self._tries_and_impurity[0]

    @cached_property
    def live(self) -> Array:
        """The cells in which the action has been seen to matter."""
        return np.asarray(impurity(self.cells, self.nexts, len(self.tries))[1] > 0)

    @property
    def chance(self) -> float:
        """The mean impurity of the pairs that were tried."""
        return (
            float(self._tries_and_impurity[1][self.tries > 0].mean()) if self.tries.any() else 0.0
        )

    def followed(self) -> EarlierLayers:
        """The earlier layers' summary with this layer added, for the next layer to use."""
        tries, impurities = self._tries_and_impurity
        earlier = self.earlier_layers
        counts = np.zeros((len(tries), self.nexts.max(initial=0) + 1))
        np.add.at(counts, (self.cells, self.nexts), 1)
        usual_next = counts.argmax(axis=1)
        usual_steps = self.nexts == usual_next[self.cells]
        usual_pairs = np.zeros(tries.shape, bool)
        usual_pairs[self.cells[usual_steps], self.actions[usual_steps]] = True
        retried = impurities[usual_pairs & (tries > 1) & self.live[:, None]]
        upheld, overturned = int(np.sum(retried == 0)), int(np.sum(retried > 0))
        live = int(self.live.sum())
        return EarlierLayers(live, earlier.upheld + upheld, earlier.overturned + overturned)

    def lack(self, level: int, wary: bool = False) -> Array:
        """(cells, A) The tries that each pair still lacks, asking for at most `level` of any.

        Where every action has led to the same cell, one try of each is enough. But if fewer cells
        are live than in the last layer, such a cell may hide a way forward that has not shown
        yet. With `wary`, its pairs then get more tries.
        """
        tries, chance, earlier = self.tries, self.chance, self.earlier_layers
        live_quota = earlier.tries if chance <= _RARE_CHANCE else int(TRIES_PER_IMPURITY * chance)
        may_hide_live_cell = earlier.live is None or self.live.sum() < earlier.live
        idle_quota = max(DOUBTFUL_TRIES, live_quota) if wary and may_hide_live_cell else 1
        quotas = np.minimum(np.where(self.live, live_quota, idle_quota), level)
        missing = np.maximum(quotas[:, None] - tries, 0)
        return np.asarray(missing * self.open)


def earlier_layers_of(store: Store, layer: int) -> EarlierLayers:
    """What the `learn` stage before `layer` handed on."""
    attrs = store.attrs(store.name("features", layer - 1)) if layer > 1 else {}
    return EarlierLayers(*(attrs.get(item.name, item.default) for item in fields(EarlierLayers)))


def untried_in(pair_counts: PairCounts) -> Untried:
    """What the layer has left to try, for the verdict."""
    unconfirmed = pair_counts.lack(_ESSENTIAL) > 0
    visited = pair_counts.tries.any(axis=1, keepdims=True)
    untried = (pair_counts.tries == 0) & visited & pair_counts.open
    cell_lacks_tries = (unconfirmed | untried).any(axis=1)
    step_lacks_tries = cell_lacks_tries[pair_counts.cells]
    chance = float(step_lacks_tries.mean()) if len(step_lacks_tries) else 0.0
    return Untried(int(untried.sum()), int(np.sum(unconfirmed & ~untried)), chance)
