"""An observation space's bounds as plain data, by which a policy notices a strange observation."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

_MOST_LISTED = 256  # Bounds of a field that are kept one by one. Past it, only the widest is.
_SLACK = 1e-6  # Of a bound's size, for a double that lies on a bound in single precision.


def bounds_of(space: spaces.Space[Any]) -> Iterator[list[Any]]:
    """[low, high] for each field of the layout. Each is a number, or one for each column."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for part in space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces:
            yield from bounds_of(part)
    elif isinstance(space, spaces.OneOf):  # The parts that are not chosen hold 0.
        yield _plain(0, len(space.spaces) - 1)
        yield from (_plain(-np.inf, np.inf) for part in space.spaces for _ in bounds_of(part))
    elif isinstance(space, spaces.Box):
        yield _plain(space.low, space.high)
    elif isinstance(space, spaces.Discrete):
        yield _plain(space.start, space.start + space.n - 1)
    elif isinstance(space, spaces.MultiDiscrete):
        yield _plain(space.start, space.start + space.nvec - 1)
    elif isinstance(space, spaces.MultiBinary):
        yield _plain(0, 1)


def _plain(low: Any, high: Any) -> list[Any]:
    """JSON has no infinity, so the largest double stands for it."""
    found = []
    for sign, bound in ((-1, low), (1, high)):
        outward = sign * np.ravel(bound).astype(float)
        if np.asarray(bound).dtype.kind == "f":
            outward = np.minimum(outward + _SLACK * np.abs(outward), sys.float_info.max)
        is_one = len(outward) > _MOST_LISTED or len(np.unique(outward)) <= 1
        found.append(
            (sign * (outward.max(initial=-sys.float_info.max) if is_one else outward)).tolist()
        )
    return found
