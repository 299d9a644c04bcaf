"""Columns of an observation that differ for no reason in the task: clocks, and rounding errors."""

import time

import numpy as np

from vox_lib.data.arrays import Array

_NEAR_NOW = 1e-4  # Of the seconds since 1970: about two days, which covers any time zone.
_UNITS = (1, 1e3, 1e6, 1e9)  # A timestamp in seconds, milliseconds, microseconds or nanoseconds.
_FEWEST_TICKS = 3  # A column that rose only once or twice may be a flag, and no clock.
# By bytes per number, as shares of a column's size: the widest gap that is only rounding, the
# narrowest that surely is not, and the digits to keep.
_ROUNDING = {8: (1e-11, 1e-6, 9), 4: (1e-6, 1e-2, 4)}
_ROUNDED_ZERO = 1e-13  # A column below this, beside larger ones, is a zero with rounding error.
_MAX_ROUNDING_SCALE = 100  # Caps a column's size, lest real steps in a huge one pass for rounding.


def clocks(first: Array, second: Array) -> list[int]:
    """Of two plays of the same episodes: columns that never run back, even at a reset.

    The time of day counts even if it stood still, as it does for minutes in single precision.
    """
    rows = np.concatenate([first, second])
    rising = (rows[1:] >= rows[:-1]).all(axis=0)
    ticking = np.sum(rows[1:] > rows[:-1], axis=0) >= _FEWEST_TICKS
    now = np.array(_UNITS)[:, None] * time.time()
    timely = (np.abs(rows[-1] / now - 1) < _NEAR_NOW).any(axis=0)
    return [*map(int, np.flatnonzero(rising & (ticking | timely)))]


def too_coarse(rows: Array) -> list[int]:
    """Columns so far from 0 that their type cannot count in ones."""
    if rows.dtype.kind != "f" or not len(rows):
        return []
    return [*map(int, np.flatnonzero(np.spacing(np.abs(rows).min(axis=0)) > 1))]


def jittery(rows: Array) -> list[list[int]]:
    """[column, decimals] for each whose values fall into groups that only rounding spreads."""
    if rows.dtype.kind != "f" or rows.itemsize not in _ROUNDING:
        return []
    small, large, digits = _ROUNDING[rows.itemsize]
    sizes = np.abs(rows).max(axis=0).astype(float)
    sizes[(sizes < _ROUNDED_ZERO) & (sizes.max() > large)] = 1
    gaps = np.diff(np.sort(rows, axis=0), axis=0)
    slight = (gaps > 0) & (gaps < small * np.minimum(sizes, _MAX_ROUNDING_SCALE))
    plain = ((gaps == 0) | slight | (gaps > large * sizes)).all(axis=0)
    columns = np.flatnonzero(plain & slight.any(axis=0))
    return [[int(column), digits - int(np.round(np.log10(sizes[column])))] for column in columns]
