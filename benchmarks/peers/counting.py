"""The count-based baseline: one table of counts, and optimism about pairs with few tries.

It obeys masks, and reads no reward while it explores.
Afterwards it plans in its table, with untried pairs as bad.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array

from benchmarks.scoring import Act, one_by_one
from vox_lib.data.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.envs.making import GymEnv

_WIDEST = 8  # A real-valued observation with more numbers than this is not binned.
_UNBOUNDED = 3.0  # The range that is binned where a Box has none, as for CartPole's speeds.
_BONUS, _UNTRIED, _DISCOUNT = 0.05, 1.0, 0.97
_SWEEPS = 40
# A plan takes time in proportion to the table. With 3,000 distinct moves, this is every 10 steps.
_MOVES_PER_STEP_BETWEEN_PLANS = 300
_OVER = 0  # The cell of every ended episode.


class Tuning(NamedTuple):
    length: int = 1  # Of an episode, in horizons. The environment's own time limit still holds.
    bins: int = 0  # Along each number of a real-valued observation.


class Counts:
    def __init__(
        self, env: GymEnv, spaces: Spaces, horizon: int, seed: int, tuning: Tuning
    ) -> None:
        self._env, self._spaces, self._horizon, self._tuning = env, spaces, horizon, tuning
        self._rng, self._actions = np.random.default_rng(seed), spaces.actions.count
        self._cells: dict[Hashable, int] = {None: _OVER}
        self._moves: dict[tuple[int, int], int] = {}  # A pair and its next cell, to their row.
        self._rows = np.zeros((1, 3), dtype=np.int32)  # Each move's pair, next cell and count.
        # By cell and action. They are longer than the table, which grows into them.
        self._tries, self._paid, self._scores = np.zeros((3, 1, self._actions))
        self._is_masked = np.zeros((1, self._actions), dtype=bool)
        self._steps = self._planned_at = 0

    def explore(self, budget: int) -> None:
        while self._steps < budget:
            cell = self._cell(*self._env.reset(seed=int(self._rng.integers(2**31))))
            for _ in range(min(self._tuning.length * self._horizon, budget - self._steps)):
                cell, is_over = self._take(cell, self._choose(cell))
                if is_over:
                    break

    def policy(self) -> Act:
        """The best for the environment's reward, by backward induction."""
        kernel, tries = self._table()
        rewards = self._paid[: len(tries)] / np.maximum(tries, 1)
        values, actions = np.zeros(len(tries)), []
        for left in range(1, self._horizon + 1):
            scores = rewards + (kernel @ values).reshape(tries.shape)
            scores[tries == 0] = left * min(rewards.min(), 0) - 1e-6
            values = scores.max(axis=1)
            values[_OVER] = 0
            actions.append(scores.argmax(axis=1).astype(np.int8))

        def act(observation: Any, layer: int) -> Any:
            cell = self._cells.get(self._key(observation))
            action = self._rng.integers(self._actions) if cell is None else actions[-layer][cell]
            return self._spaces.actions.single(int(action))

        return one_by_one(act)

    def _choose(self, cell: int) -> int:
        is_allowed = ~self._is_masked[cell]
        is_best = is_allowed & (self._tries[cell] == 0)
        if not is_best.any():
            if self._steps - self._planned_at > len(self._moves) / _MOVES_PER_STEP_BETWEEN_PLANS:
                self._plan()
            is_best = is_allowed & (self._scores[cell] == self._scores[cell][is_allowed].max())
        return int(self._rng.choice(np.flatnonzero(is_best)))

    def _plan(self) -> None:
        """Value iteration on the bonus, from the last plan's values."""
        kernel, tries = self._table()
        bonus = np.where(tries > 0, _BONUS / (1 + tries), _UNTRIED)
        bonus[_OVER] = 0
        bonus[self._is_masked[: len(tries)]] = 0
        scores = self._scores[: len(tries)]
        for _ in range(_SWEEPS):
            values = np.ascontiguousarray(scores.T).max(axis=0)  # Far faster than along rows.
            scores[:] = bonus + _DISCOUNT * (kernel @ values).reshape(tries.shape)
        self._planned_at = self._steps

    def _take(self, cell: int, action: int) -> tuple[int, bool]:
        """The next cell, and whether the episode is over."""
        seen, reward, ended, cut, info = self._env.step(self._spaces.actions.single(action))
        pair, after = cell * self._actions + action, _OVER if ended else self._cell(seen, info)
        row = self._moves.setdefault((pair, after), len(self._moves))
        self._rows = _with_room(self._rows, row)
        self._rows[row] = pair, after, self._rows[row, 2] + 1
        self._tries[cell, action] += 1
        self._paid[cell, action] += float(reward)
        self._steps += 1
        # One backup at once, so that it does not go round in circles until the next plan.
        bonus = _BONUS / (1 + self._tries[cell, action])
        self._scores[cell, action] = bonus + _DISCOUNT * self._scores[after].max()
        return after, ended or cut

    def _table(self) -> tuple[Any, Array]:
        """The chance of each next cell by pair, and the tries by cell and action."""
        tries = self._tries[: len(self._cells)]
        pairs, nexts, counts = self._rows[: len(self._moves)].T
        chances = counts / tries.ravel()[pairs]
        return csr_array((chances, (pairs, nexts)), (tries.size, len(tries))), tries

    def _cell(self, observation: Any, info: dict[str, Any]) -> int:
        if (key := self._key(observation)) not in self._cells:
            self._cells[key] = cell = len(self._cells)
            self._tries, self._paid, self._scores, self._is_masked = (
                _with_room(table, cell)
                for table in (self._tries, self._paid, self._scores, self._is_masked)
            )
            self._is_masked[cell] = np.logical_not(info.get("action_mask", True))
            self._scores[cell] = _UNTRIED * ~self._is_masked[cell]
        return self._cells[key]

    def _key(self, observation: Any) -> Hashable:
        row, box = self._spaces.observations.pack(observation)[0], self._env.observation_space
        if isinstance(box, gym.spaces.Box) and len(row) <= _WIDEST and row.dtype.kind == "f":
            low, high = np.nan_to_num([box.low, box.high], posinf=_UNBOUNDED, neginf=-_UNBOUNDED)
            row = (self._tuning.bins * (row - low) / (high - low)).astype(int)
        return bytes(row.data)


def _with_room(table: Array, row: int) -> Array:
    return table if row < len(table) else np.concatenate([table, np.zeros_like(table)])
