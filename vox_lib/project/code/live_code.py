"""Digests of classes and functions that have no file to read, as those of a notebook's cell."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from vox_lib.artifacts.files import sha256

_DEPTH = 6  # Levels of values within values. It bounds the time, and ends any cycle.
_NO_CODE = {"__doc__", "__module__", "__qualname__", "__dict__", "__weakref__", "__firstlineno__"}
_NO_CODE |= {"__static_attributes__", "__annotations__", "__slotnames__", "_abc_impl"}


def is_importable(item: Any) -> bool:
    """By its module and name, and in another process too."""
    return getattr(_file_module(item), getattr(item, "__qualname__", ""), None) is item


def _file_module(item: Any) -> ModuleType | None:
    """The module that defines it, if another process can import that."""
    module = sys.modules.get(getattr(item, "__module__", None) or "")
    return module if module and module.__name__ != "__main__" and module.__spec__ else None


def live_digests(maker: Any, of_module: Callable[[str], str]) -> dict[str, str]:
    """One for `maker`, and for each attribute, variable and helper that it can reach.

    `of_module` gives the digest of an importable module that it uses.
    """
    reader = _Reader(of_module)
    reader.note("maker", maker)
    return dict(sorted(reader.digests.items()))


class _Reader:
    def __init__(self, of_module: Callable[[str], str]) -> None:
        self._of_module = of_module
        self._met: dict[int, Any] = {}  # Holding them keeps their ids apart.
        self.digests: dict[str, str] = {}

    def note(self, name: str, value: Any) -> None:
        if name not in self.digests:
            self.digests[name] = ""
            self.digests[name] = sha256(self._meaning(value, _DEPTH).encode())[:16]

    def _meaning(self, value: Any, depth: int) -> str:
        if isinstance(value, str) and value in gym.registry and value not in self.digests:
            spec = gym.registry[value]
            made_with = spec.kwargs, spec.max_episode_steps, spec.additional_wrappers
            self.note(value, (_entry_point(spec), *made_with))
        if value is None or isinstance(value, bool | int | float | str | bytes | np.generic):
            return ascii(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape}{sha256(value.tobytes())}"
        if isinstance(value, ModuleType):
            return value.__name__ + self._of_module(value.__name__)
        if isinstance(value, type | FunctionType):
            return self._definition(value)
        if isinstance(value, CodeType):
            constants = [self._meaning(item, _DEPTH) for item in value.co_consts]
            return f"{value.co_code.hex()}{value.co_names}{constants}"
        parts = [self._meaning(part, depth - 1) for part in _parts(value)] if depth else []
        is_unordered = isinstance(value, set | frozenset)
        return f"{type(value).__name__}{sorted(parts) if is_unordered else parts}"

    def _definition(self, item: type | FunctionType) -> str:
        name = item.__qualname__
        if _file_module(item) and "<" not in name:  # That is in <locals> and <lambda>.
            return f"{item.__module__}.{name}{self._of_module(item.__module__)}"
        if id(item) in self._met:
            return name
        self._met[id(item)] = item
        namesakes = sum(other.__qualname__ == name for other in self._met.values())
        name += f"#{namesakes}" * (namesakes > 1)  # Such as the closures of one factory.
        if isinstance(item, type):
            for key in sorted(vars(item).keys() - _NO_CODE):
                self.note(f"{name}.{key}", vars(item)[key])
            return name + self._meaning(item.__bases__, _DEPTH)
        for key in _global_names(item.__code__):
            if key in item.__globals__:
                self.note(key, item.__globals__[key])
        for key, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                self.note(f"{name}:{key}", cell.cell_contents)
        code = item.__code__
        if item.__doc__ and code.co_consts[:1] == (item.__doc__,):
            code = code.replace(co_consts=(None, *code.co_consts[1:]))
        return self._meaning((code, item.__defaults__, item.__kwdefaults__), _DEPTH)


def _entry_point(spec: EnvSpec) -> Any:
    entry = spec.entry_point
    if isinstance(entry, str) and entry.startswith("__main__:"):
        return load_env_creator(entry)
    return entry


def is_registered_live(env_id: str, module: str) -> bool:
    """Whether no file that VoX reads says what the id stands for. `module` is the one before it."""
    if env_id not in gym.registry:
        return False
    entry = _entry_point(gym.registry[env_id])
    if callable(entry) and not is_importable(entry):
        return True
    # The registry does not say who registered an id, but Gymnasium spells its own out in one file.
    is_built_in = env_id.startswith("vox/") or f'"{env_id}"' in inspect.getsource(gym.envs)
    return not (module or is_built_in)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _global_names(inner)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return [item for pair in value.items() for item in pair]
    if isinstance(value, list | tuple | set | frozenset):
        return [*value]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if not (hasattr(value, "__dict__") or callable(value)):
        with suppress(Exception):  # What pickle would keep of it, if it can be pickled.
            kept = value.__reduce_ex__(2)[1:]
            return [list(part) if isinstance(part, Iterator) else part for part in kept]
    wrapped = [getattr(value, name, None) for name in ("__func__", "__self__", "func")]
    # A space makes its generator only when it is first sampled.
    own = {k: v for k, v in getattr(value, "__dict__", {}).items() if k != "_np_random"}
    return [type(value), *wrapped, own]
