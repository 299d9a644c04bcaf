"""Each action as a short vector, in which a head is linear. Like actions then share their data."""

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.actions import Actions

# Up to this many, every combination of discrete entries has a value of its own. Past it each
# entry counts by itself, since a combination would be tried too seldom.
_MOST_COMBINATIONS = 64


def action_codes(actions: Actions) -> Array:
    """(A, c) The first number is 1: as in a dueling network, it carries the state's value."""
    return np.column_stack([np.ones(actions.count), _advantages(actions)]).astype(np.float32)


def _advantages(actions: Actions) -> Array:
    if not actions.is_binned and actions.count <= _MOST_COMBINATIONS:
        return _centred_one_hot(actions.count)
    entries = zip(actions.sizes, _binned(actions), actions.entries.T, strict=True)
    return np.hstack(
        [
            (_parabola(size) if binned else _centred_one_hot(size))[values]
            for size, binned, values in entries
        ]
    )


def _binned(actions: Actions) -> list[bool]:
    if actions.parts:
        return [binned for part in actions.parts for binned in _binned(part)]
    return [bool(actions.bins)] * len(actions.sizes)


def _centred_one_hot(size: int) -> Array:
    return np.eye(size) - 1 / size


def _parabola(size: int) -> Array:
    """For the bins of one number of a Box, whose value is taken to have a single peak."""
    position = np.linspace(-1, 1, size)
    return np.column_stack([position, (position**2 - 0.5) / 2])
