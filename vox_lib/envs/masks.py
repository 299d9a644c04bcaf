"""Action masks, in the three ways that environments give them."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError

KEY = "action_mask"
Method = Callable[[], Any] | None


def method_of(env: gym.Env[Any, Any]) -> Method:
    """The outermost `action_masks`, if any wrapper or the environment has one."""
    try:
        found = env.get_wrapper_attr("action_masks")
    except AttributeError:
        return None
    return found if callable(found) else None


def come_by_method(env: gym.Env[Any, Any]) -> bool:
    """sb3-contrib's way, whose masks have an entry for each value of each part of the action."""
    space = env.observation_space
    is_observed = isinstance(space, gym.spaces.Dict) and KEY in space.spaces
    return method_of(env) is not None and not is_observed


def offered(method: Method, observation: Any, info: Any) -> Any:
    """The mask as the environment gave it, or None."""
    if isinstance(observation, dict) and KEY in observation:
        return observation[KEY]
    if method:
        return method()
    return info.get(KEY) if isinstance(info, dict) else None


def allowed(mask: Any, spaces: Spaces) -> Array:
    """(`mask_size`,) From a flag per action; or, as sb3-contrib has it, per value of each entry."""
    actions = spaces.actions
    if isinstance(mask, dict):
        mask = tuple(mask.get(key) for key in actions.keys or mask)
    if isinstance(mask, tuple) and any(map(np.ndim, mask)):
        # Gymnasium's `sample` takes None for a Box's part.
        flags = np.concatenate([np.ravel(part) for part in mask if part is not None])
        by_entry = True
    else:
        flags, by_entry = np.ravel(mask), len(actions.sizes) > 1
        fits_both = len(flags) == sum(actions.sizes) == actions.count
        by_entry &= spaces.masks_by_part if fits_both else len(flags) != actions.count
    size = sum(actions.sizes) if by_entry else actions.mask_size
    if flags.dtype.kind not in "biuf" or len(flags) != size:
        one, many = ("action", "actions")
        if not actions.are_listed:
            one, many = "value", "values in the action's discrete parts"
        raise VoxError(
            f"the action mask has {len(flags)} entries of type {flags.dtype}, but there are "
            f"{actions.mask_size} {many}. Give one entry per {one}, true where it is allowed."
        )
    if flags.dtype.kind != "b" and not ((flags == 0) | (flags == 1)).all():
        raise VoxError(
            "the action mask holds other values than 0 and 1. "
            "Give one entry per action, true where it is allowed."
        )
    if not actions.are_listed:  # No action is allowed unless each choice has a value.
        has_each = all(flags[values].any() for values in actions.choices)
        return flags.astype(bool) if has_each else np.zeros(size, dtype=bool)
    if by_entry:
        starts = np.cumsum(actions.sizes) - actions.sizes
        return np.asarray(flags[actions.combinations + starts].all(axis=1))
    return flags.astype(bool)
