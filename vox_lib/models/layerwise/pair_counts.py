"""A layer's tries of each pair (cell, action), and how many more it needs."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from vox_lib.arrays import Array, any_by
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.models.tries import CONFIRMED, ESSENTIAL, Untried, impurity

RARE_CHANCE = 0.1  # Mean impurity up to which chance is the exception, as in a lock.
TRIES_PER_IMPURITY = 100  # Tries per unit of mean impurity, beyond that.
DOUBTFUL_TRIES = 8
_TRUSTED = 100  # Retries that agreed, for each that did not.


@dataclass(frozen=True)
class EarlierLayers:
    """What earlier layers showed."""

    live: int | None = None  # The last one's cells in which the action mattered.
    upheld: int = 0  # Pairs that led where most of their cell's did, and did so again when retried,
    overturned: int = 0  # and those that then led elsewhere.

    @property
    def tries(self) -> int:
        """A second try is spared once it has long stopped telling anything new."""
        return 1 if self.upheld >= _TRUSTED * (self.overturned + 1) else CONFIRMED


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
    def _pairs(self) -> tuple[Array, Array]:
        size = (self.cells.max(initial=-1) + 1) * self.action_count
        found = impurity(self.cells * self.action_count + self.actions, self.nexts, size)
        return found[0].reshape(-1, self.action_count), found[1].reshape(-1, self.action_count)

    @property
    def tries(self) -> Array:
        return self._pairs[0]

    @cached_property
    def live(self) -> Array:
        """The cells in which the action has been seen to matter."""
        return np.asarray(impurity(self.cells, self.nexts, len(self.tries))[1] > 0)

    @property
    def chance(self) -> float:
        """The mean impurity of the pairs that were tried."""
        return float(self._pairs[1][self.tries > 0].mean()) if self.tries.any() else 0.0

    def followed(self) -> EarlierLayers:
        """What the next layer is told."""
        (tries, impure), earlier = self._pairs, self.earlier_layers
        counts = np.zeros((len(tries), self.nexts.max(initial=0) + 1))
        np.add.at(counts, (self.cells, self.nexts), 1)
        steps, usual = self.nexts == counts.argmax(axis=1)[self.cells], np.zeros(tries.shape, bool)
        usual[self.cells[steps], self.actions[steps]] = True
        retried = impure[usual & (tries > 1) & self.live[:, None]]
        upheld, overturned = int(np.sum(retried == 0)), int(np.sum(retried > 0))
        live = int(self.live.sum())
        return EarlierLayers(live, earlier.upheld + upheld, earlier.overturned + overturned)

    def lack(self, level: int, wary: bool = False) -> Array:
        """(cells, A) Missing tries, of each pair's first `level`.

        Where every action has led to the same cell, trying each once confirms it. But if fewer
        cells are live than before, the `wary` suspect one whose way on has not shown yet.
        """
        tries, chance = self.tries, self.chance
        needed = (
            self.earlier_layers.tries if chance <= RARE_CHANCE else int(TRIES_PER_IMPURITY * chance)
        )
        doubtful = wary and (
            self.earlier_layers.live is None or self.live.sum() < self.earlier_layers.live
        )
        idle = max(DOUBTFUL_TRIES, needed) if doubtful else 1
        quotas = np.minimum(np.where(self.live, needed, idle), level)
        met = tries.sum(axis=1) > 1  # One row alone may be a stray from another cell.
        return np.asarray(np.maximum(quotas[:, None] - tries, 0) * met[:, None] * self.open)


def earlier_layers_of(store: Store, layer: int) -> EarlierLayers:
    """What the `learn` stage before `layer` handed on."""
    attrs = store.attrs(Name("features", layer - 1)) if layer > 1 else {}
    return EarlierLayers(*(attrs.get(item.name, item.default) for item in fields(EarlierLayers)))


def untried_in(pair_counts: PairCounts) -> Untried:
    lack, seen = pair_counts.lack(ESSENTIAL), pair_counts.tries.any(axis=1, keepdims=True)
    untried = (pair_counts.tries == 0) & seen & pair_counts.open
    lacking = ((lack > 0) | untried).any(axis=1)[pair_counts.cells]
    chance = float(lacking.mean()) if len(lacking) else 0.0
    return Untried(int(untried.sum()), int(np.sum((lack > 0) & ~untried)), chance)
