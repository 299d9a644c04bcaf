"""The count-based baseline: one table of counts, optimism, and whole episodes from the start.

It obeys masks, and reads no reward while it explores.
Afterwards it plans in its table, with untried pairs as bad.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array

from vox_lib.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.envs.making import GymEnv

_BINS = 50  # Along each number of a small, bounded, real-valued observation.
_WIDEST = 8
_BONUS, _UNTRIED, _DISCOUNT = 0.05, 1.0, 0.97
_SWEEPS = 40
_GROWTH = 1.02  # In steps, between two plans.
OVER = 0  # The cell of every ended episode.


class Counts:
    def __init__(self, env: GymEnv, spaces: Spaces, horizon: int, seed: int) -> None:
        self.env, self.spaces, self.horizon = env, spaces, horizon
        self.rng, self.count = np.random.default_rng(seed), spaces.actions.count
        self.cells: dict[Hashable, int] = {None: OVER}
        self.moves: Counter[tuple[int, int]] = Counter()
        self.tries: Counter[int] = Counter()
        self.paid: defaultdict[int, float] = defaultdict(float)
        self.masked: dict[int, list[int]] = {}
        self.steps = 0
        self._plan: tuple[Array, Array, int] = np.zeros(1), np.zeros((1, self.count)), 0

    def explore(self, budget: int) -> None:
        """It goes on from where it last stopped."""
        values, scores, planned = self._plan
        while self.steps + self.horizon <= budget:
            if self.steps > _GROWTH * planned:
                values, planned = np.pad(values, (0, len(self.cells) - len(values))), self.steps
                kernel, tries = self._table()
                bonus = np.where(tries > 0, _BONUS / (1 + tries), _UNTRIED)
                bonus[OVER] = 0
                for cell, actions in self.masked.items():
                    bonus[cell, actions] = 0
                for _ in range(_SWEEPS):
                    scores = bonus + _DISCOUNT * (kernel @ values).reshape(tries.shape)
                    values = scores.max(axis=1)
            self._episode(scores)
        self._plan = values, scores, planned

    def policy(self) -> Callable[[Any, int], Any]:
        kernel, tries = self._table()
        rewards = np.zeros(tries.size)
        rewards[list(self.paid)] = list(self.paid.values())
        rewards = rewards.reshape(tries.shape) / np.maximum(tries, 1)
        values, actions = np.zeros(len(tries)), []
        for left in range(1, self.horizon + 1):
            scores = rewards + (kernel @ values).reshape(tries.shape)
            scores[tries == 0] = left * min(rewards.min(), 0) - 1e-6
            values = scores.max(axis=1)
            values[OVER] = 0
            actions.append(scores.argmax(axis=1))

        def act(observation: Any, layer: int) -> Any:
            cell = self.cells.get(self._key(observation), OVER)
            return self.spaces.actions.single(actions[-layer][cell])

        return act

    def begin(self) -> int:
        return self._cell(*self.env.reset(seed=int(self.rng.integers(2**31))))

    def take(self, cell: int, action: int) -> tuple[int, bool]:
        """The next cell, and whether the episode is over."""
        seen, reward, ended, cut, info = self.env.step(self.spaces.actions.single(action))
        pair, after = cell * self.count + action, OVER if ended else self._cell(seen, info)
        self.moves[pair, after] += 1
        self.tries[pair] += 1
        self.paid[pair] += float(reward)
        self.steps += 1
        return after, ended or cut

    def _episode(self, scores: Array) -> None:
        cell = self.begin()
        for _ in range(self.horizon):
            tries = np.array([self.tries[cell * self.count + a] for a in range(self.count)], float)
            tries[masked := self.masked.get(cell, [])] = np.inf
            merit = scores[cell].copy() if tries.all() and cell < len(scores) else -tries
            merit[masked] = -np.inf
            cell, over = self.take(cell, int(np.argmax(merit + 1e-9 * self.rng.random(self.count))))
            if over:
                return

    def _table(self) -> tuple[Any, Array]:
        size = len(self.cells)
        pairs, nexts = np.array(list(self.moves)).T
        counts = np.array(list(self.moves.values()))
        tries = np.bincount(pairs, counts, size * self.count)
        kernel = csr_array((counts / tries[pairs], (pairs, nexts)), (size * self.count, size))
        return kernel, tries.reshape(size, -1)

    def _cell(self, observation: Any, info: dict[str, Any]) -> int:
        cell = self.cells.setdefault(self._key(observation), len(self.cells))
        if "action_mask" in info:
            self.masked[cell] = np.flatnonzero(info["action_mask"] == 0).tolist()
        return cell

    def _key(self, observation: Any) -> Hashable:
        row, box = self.spaces.observations.pack(observation)[0], self.env.observation_space
        if isinstance(box, gym.spaces.Box) and len(row) <= _WIDEST and row.dtype.kind == "f":
            row = (_BINS * (row - box.low) / (box.high - box.low)).astype(int)
        return bytes(row.data)
