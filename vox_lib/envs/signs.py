"""What a step may show of a bug: an exception, or a truth value or a text in `info`.

A *sign* names one so that its repeats get the same name. No learner reads any of this.
"""

import re
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs import masks
from vox_lib.envs.loaded_files import is_users
from vox_lib.errors import VoxError
from vox_lib.user_code.calling import as_reported, is_plumbing

# Its kind, and then ever finer names. So each start of a sign is a sign too, and a wider one.
Sign = tuple[str, ...]
ERROR, TRUTH, TEXT = "error", "truth", "text"
_DEEPEST = 4  # Dicts within `info`. One that holds itself must not be followed for ever.
_LONGEST = 200  # Characters of a text, which is enough to tell it from others.
_MOST_ITEMS = 16  # Of a list of texts. A longer one is a log, and the newest are read.
_NUMBERS = frozenset((float, int, np.float64, np.float32, np.int64, np.int32, type(None)))
# Addresses, ids, dates and times. They differ between runs of one seed, and so are not stored.
_PASSING = re.compile(
    r"0x[0-9a-f]{6,}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\b(?=[a-f]*\d)[0-9a-f]{8,}\b"
    r"|\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d(\.\d+)?|\d+\.\d{7,}",
    re.IGNORECASE,
)
AMOUNT = re.compile(
    r"(?<![\w.])[-+]?\d+(\.\d+)?(e[-+]?\d+)?"
)  # A number that is no part of a word.
_DIGITS = re.compile(r"\d+")


class Mark(NamedTuple):
    """A truth value or a text, with the keys that lead to it in `info`."""

    path: tuple[Any, ...]
    value: bool | str


@dataclass(frozen=True)
class Fault:
    """An exception of the environment's, or an answer of its that cannot be used."""

    error: VoxError  # As a run that stops reports it.
    sign: Sign
    label: str

    @classmethod
    def of(cls, error: BaseException, layer: int) -> Self:
        """One bug raises one type at one place, whatever its message."""
        reported = as_reported("the environment", error)
        named = type(reported)(f"At layer {layer}, {reported}")
        named.__cause__ = reported.__cause__
        message = steady(str(error).strip().partition("\n")[0])
        if isinstance(error, VoxError):
            cause = message.partition(". ")[0]  # The rest is advice.
            return cls(named, (ERROR, VoxError.__name__, AMOUNT.sub("#", cause)), cause)
        kind, place = type(error).__name__, _place(error)
        return cls(named, (ERROR, kind, place), f"{kind}{': ' * bool(message)}{message} ({place})")


def _place(error: BaseException) -> str:
    """The user's innermost line, since two bugs may raise in the same line of a library."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not is_plumbing(frame.filename)]
    *_, frame = [f for f in outside if is_users(Path(f.filename))] or outside or frames
    return f"{Path(frame.filename).name}:{frame.lineno}, in {frame.name}"


def steady(text: str) -> str:
    return _PASSING.sub("#", text[:_LONGEST])


def marks_in(info: Any, path: tuple[Any, ...] = ()) -> Iterator[Mark]:
    for key, value in info.items() if isinstance(info, Mapping) else ():
        if type(value) in _NUMBERS or not _is_read(key):
            continue
        if isinstance(value, np.ndarray) and (value.size == 1 or value.dtype.kind == "U"):
            value = value.item() if value.size == 1 else value.ravel().tolist()
        if isinstance(value, bool | np.bool_):
            yield Mark((*path, key), bool(value))
        elif isinstance(value, Mapping) and len(path) < _DEEPEST:
            yield from marks_in(value, (*path, key))
        else:
            yield from (Mark((*path, key), text) for text in _texts(value))


def vector_marks(
    info: Any, rows: Array, path: tuple[Any, ...] = ()
) -> Iterator[tuple[Mark, list[int]]]:
    """Each with its places among the `rows`. As in Gymnasium, `_key` says which rows have `key`."""
    for key, values in info.items() if isinstance(info, Mapping) else ():
        if not _is_read(key) or (str(key).startswith("_") and key[1:] in info):
            continue
        if isinstance(values, Mapping) and len(path) < _DEEPEST:
            yield from vector_marks(values, rows, (*path, key))
            continue
        if isinstance(values, list | tuple):
            values = np.fromiter(values, object, len(values))
        if not isinstance(values, np.ndarray) or values.ndim != 1 or len(values) <= rows.max():
            continue
        given = np.flatnonzero(np.broadcast_to(info.get(f"_{key}", True), len(values))[rows])
        if values.dtype.kind == "b":
            for truth in (False, True):
                if places := given[values[rows[given]] == truth].tolist():
                    yield Mark((*path, key), truth), places
        elif values.dtype.kind in "UO":
            for place in given.tolist():
                yield from ((mark, [place]) for mark in marks_in({key: values[rows[place]]}, path))


def _is_read(key: Any) -> bool:
    """A time limit is no bug, and a mask is the learners'."""
    return type(key) in (str, int) and key not in (masks.KEY, "TimeLimit.truncated")


def _texts(value: Any) -> Iterator[str]:
    items = [value]
    if isinstance(value, list | tuple):
        items = [*value[-_MOST_ITEMS:]]
    elif isinstance(value, set | frozenset):
        items = sorted(value, key=str)[-_MOST_ITEMS:]
    for item in items:
        if isinstance(item, Enum):
            yield str(item.name)
        elif isinstance(item, str) and item:
            yield str(item[:_LONGEST])


@lru_cache(4096)
def sign_of(mark: Mark) -> Sign:
    """The key without its digits, and the key. Then a truth value, or a text in three forms.

    Those are: without its digits, without its amounts, and whole.
    """
    key = steady(".".join(map(str, mark.path)))
    if isinstance(mark.value, bool):
        return TRUTH, _DIGITS.sub("#", key), key, str(mark.value)
    text = steady(mark.value)
    worded = AMOUNT.sub("#", text)
    return TEXT, _DIGITS.sub("#", key), key, _DIGITS.sub("#", worded), worded, text


def mark_with(sign: Sign, info: Any) -> Mark | None:
    return next((mark for mark in marks_in(info) if sign_of(mark)[: len(sign)] == sign), None)
