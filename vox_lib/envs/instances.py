"""The instances that are alive in this process. All who play share them, and reset them first.

So a simulator that allows only a few instances, or only one ever, is never asked for more.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs import masks
from vox_lib.envs.description import Spaces
from vox_lib.envs.making import OLD_API, GymEnv, make, reset
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env
from vox_lib.user_code.calling import UsersCodeError, users_code

_ONE_NUMBER = (
    "VoX needs one finite number, though exploring never reads it. "
    "Mend the environment, or add a gymnasium.RewardWrapper to env.wrappers."
)
NOT_FINITE = f"the reward is NaN or infinite. {_ONE_NUMBER}"


class Instance:
    """One environment, whose answers are checked. `allowed` is its latest mask, if it gave one."""

    def __init__(
        self, env: GymEnv, options: dict[str, Any], remake: Callable[[], GymEnv] | None = None
    ) -> None:
        self.env, self.options, self._remake = env, options, remake
        self._method = masks.method_of(env)
        self.allowed: Array | None = None
        self.info: Any = None  # The latest. It is for findings alone.
        self._observation: Any = None  # The latest, or None between episodes.

    @classmethod
    def of(cls, recipe: Env, seed: int = 0) -> Self:
        return cls(make(recipe, seed), recipe.reset_options, partial(make, recipe, seed))

    def reset(self, spaces: Spaces, seed: int | None) -> Any:
        result = self.restart(seed)
        self.note_mask(spaces, *result)
        if self.allowed is not None and not self.allowed.any():
            raise VoxError("the action mask allows no action at the start of an episode.")
        return result[0]

    def restart(self, seed: int | None) -> tuple[Any, dict[str, Any]]:
        """A simulator that refuses to leave its episode gives way to a new one."""
        try:
            result = reset(self.env, seed, self.options)
        except Exception:
            if self._observation is None or not self._remake:
                raise
            self.env.close()
            self._observation = None
            self.env = self._remake()
            self._method = masks.method_of(self.env)
            result = reset(self.env, seed, self.options)
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)):
            raise VoxError(f"reset did not return (observation, info). {OLD_API}")
        self._observation, self.info = result
        return result

    def step(self, spaces: Spaces, action: Any) -> tuple[Any, float, bool, bool]:
        """Where the mask allows no further action, the episode has terminated."""
        observation, reward, done, cut, self.info = self.env.step(spaces.actions.single(action))
        done, cut = _one_flag(done, "terminated"), _one_flag(cut, "truncated")
        if observation is None and (done or cut):  # Nothing is left to see.
            observation = self._observation
        self.allowed, self._observation = None, None if done or cut else observation
        if not (done or cut):
            self.note_mask(spaces, observation, self.info)
            done = self.allowed is not None and not self.allowed.any()
        return observation, one_number(reward), done, cut

    def note_mask(self, spaces: Spaces, observation: Any, info: Any) -> None:
        mask = masks.offered(self._method, observation, info) if spaces.masks else None
        self.allowed = None if mask is None else masks.allowed(mask, spaces)


def _one_flag(flag: Any, name: str) -> bool:
    if isinstance(flag, bool | np.bool_) or (np.size(flag) == 1 and not isinstance(flag, dict)):
        return bool(flag)
    raise VoxError(
        f"`{name}` is {flag!r:.40}, but step must return one truth value for it. "
        "Reduce it with any() or all(), in the environment or in a wrapper."
    )


def one_number(reward: Any) -> float:
    if isinstance(reward, float | int):
        return reward
    values = np.asarray(reward)
    if values.size != 1 or values.dtype.kind not in "biuf":
        kind = f"a vector of shape {values.shape}" if values.size != 1 else f"{reward!r:.40}"
        raise VoxError(f"the reward is {kind}. {_ONE_NUMBER}")
    return float(values.item())


def check_finite(reward: float) -> None:
    if not np.isfinite(reward):
        raise UsersCodeError(NOT_FINITE)


@dataclass
class _Pool:
    recipe: Env | None = None
    alive: list[Instance] = field(default_factory=list)


_pool = _Pool()


def lend(recipe: Env, count: int = 1) -> list[Instance]:
    if _pool.recipe != recipe:
        close_all()
        _pool.recipe = recipe
    while len(_pool.alive) < count:
        _pool.alive.append(Instance.of(recipe))
    return _pool.alive[:count]


@contextmanager
def new_one(recipe: Env) -> Iterator[Instance]:
    """Of those that were lent, only the first stays. So it needs room for no more than two."""
    _close_from(1)
    with closing((instance := Instance.of(recipe)).env):
        yield instance


def _close_from(place: int) -> None:
    while len(_pool.alive) > place:
        with users_code("Closing the environment"):
            _pool.alive.pop().env.close()


def close_all(collect: bool = False) -> None:
    """With `collect` they are also freed now, since some let go of their engine only then."""
    _close_from(0)
    if collect:
        gc.collect()
