"""Gymnasium-Robotics' goal interface: two fields of the observation, and `compute_reward`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs import instances
from vox_lib.envs.making import find_spec
from vox_lib.envs.observations import Layout
from vox_lib.settings.schema import Env
from vox_lib.user_code.calling import users_code
from vox_lib.user_code.importing import import_object

_TRIED_ROWS = 5  # That tell whether `compute_reward` takes a batch.


class GoalFields(NamedTuple):
    achieved: slice  # Columns of a packed observation.
    desired: slice
    shape: tuple[int, ...]


def goal_fields(layout: Layout) -> GoalFields | None:
    by_name = {leaf["name"]: (leaf["shape"], columns) for leaf, columns in layout.fields}
    achieved, desired = (by_name.get(f"observation['{k}_goal']") for k in ("achieved", "desired"))
    if not (achieved and desired and achieved[0] == desired[0]):
        return None
    return GoalFields(achieved[1], desired[1], tuple(achieved[0]))


def names_only_environments(recipe: Env) -> bool:
    """Whether making it calls nothing but Gymnasium's kinds of class, and registered makers."""
    spec = find_spec(recipe)
    classes = [import_object(wrapper.id, "env.wrappers") for wrapper in recipe.wrappers]
    classes += [] if gym.registry.get(spec.id) is spec else [spec.entry_point]
    return all(isinstance(kind, type) and issubclass(kind, gym.Env) for kind in classes)


def reward_function(recipe: Env, fields: GoalFields) -> Callable[[Array, Array], Array] | None:
    """`compute_reward` with an empty `info`, on rows of achieved goals and of desired ones."""
    try:
        compute = instances.lend(recipe)[0].env.get_wrapper_attr("compute_reward")
    except AttributeError:
        return None
    takes_batches: list[bool] = []

    def one_by_one(achieved: Array, desired: Array) -> Array:
        pairs = zip(achieved, desired, strict=True)
        return np.array([compute(*pair, {}) for pair in pairs], dtype=float).reshape(len(achieved))

    def at_once(achieved: Array, desired: Array) -> Any:
        return np.asarray(compute(achieved, desired, np.full(len(achieved), {})), dtype=float)

    def agree(achieved: Array, desired: Array) -> bool:
        alone = one_by_one(achieved, desired)
        with suppress(Exception):  # The interface does not promise batches.
            together = at_once(achieved, desired)
            return together.shape == alone.shape and np.allclose(together, alone)
        return False

    def pays(achieved: Array, desired: Array) -> Array:
        achieved, desired = (rows.reshape(len(rows), *fields.shape) for rows in (achieved, desired))
        if not len(achieved):
            return np.zeros(0)
        with users_code("The environment's compute_reward"):
            if not takes_batches:
                takes_batches.append(agree(achieved[-_TRIED_ROWS:], desired[-_TRIED_ROWS:]))
            paid: Array = (at_once if takes_batches[0] else one_by_one)(achieved, desired)
        return paid

    return pays
