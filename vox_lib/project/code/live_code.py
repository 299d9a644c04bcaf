"""Digests of classes, functions and values as they are in memory, such as a notebook's."""

import copyreg
import dis
import functools
import inspect
import io
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from vox_lib.artifacts.files import sha256
from vox_lib.project.code.opaque import is_opaque

UNKNOWN = "unknown"  # In place of a digest that cannot be taken.
_NO_CODE = {"__doc__", "__module__", "__qualname__", "__dict__", "__weakref__", "__firstlineno__"}
_NO_CODE |= {"__static_attributes__", "__annotations__", "__slotnames__", "_abc_impl"}
_NO_CODE |= {"__annotate_func__", "__annotations_cache__", "__builtins__", "__loader__", "__spec__"}
_LOCKS = (type(threading.Lock()), type(threading.RLock()))


def is_importable(item: Any) -> bool:
    """By its module and name, and in another process too."""
    return getattr(_file_module(item), getattr(item, "__qualname__", ""), None) is item


def _file_module(item: Any) -> ModuleType | None:
    """The module that defines it, if another process can import that."""
    module = sys.modules.get(getattr(item, "__module__", None) or "")
    return module if module and module.__name__ != "__main__" and module.__spec__ else None


@dataclass
class Live:
    """Digests by name."""

    own: dict[str, str] = field(default_factory=dict)  # Of what has no file to read.
    # Of what a script may have set in the user's modules, and of environment variables. A change
    # there may well be harmless, so it calls for a replay and not for a new run.
    hints: dict[str, str] = field(default_factory=dict)


def live_digests(maker: Any, of_module: Callable[[str], str]) -> Live:
    """One for `maker`, and for each attribute, variable and helper that it can reach.

    `of_module` gives the digest of a module's source, if it is one of the user's.
    """
    own = _Reader(of_module)
    own.note("maker", maker)
    deep = _Reader(of_module, enters_modules=True)
    deep.note("maker", maker)
    return Live(*(dict(sorted(reader.digests.items())) for reader in (own, deep)))


class _Reader:
    def __init__(self, of_module: Callable[[str], str], enters_modules: bool = False) -> None:
        self._of_module, self._enters_modules = functools.cache(of_module), enters_modules
        self._met: dict[int, Any] = {}  # Holding them keeps their ids apart.
        self._values: dict[int, tuple[Any, str]] = {}
        self.digests: dict[str, str] = {}

    def note(self, name: str, value: Any) -> None:
        if name not in self.digests:
            self.digests[name] = ""
            try:
                self.digests[name] = sha256(self._meaning(value).encode())[:16]
            except Exception:  # It cannot be pickled, or is nested deeper than Python's stack.
                self.digests[name] = UNKNOWN

    def _meaning(self, value: Any) -> str:
        if isinstance(value, str) and value in gym.registry and value not in self.digests:
            spec = gym.registry[value]
            made_with = spec.kwargs, spec.max_episode_steps, spec.additional_wrappers
            entry = _entry_point(spec)
            if isinstance(entry, str) and self._enters_modules and ":" in entry:
                module, _, name = entry.partition(":")
                entry = getattr(sys.modules.get(module), name, 0) if self._of_module(module) else 0
            self.note(value, (entry, *made_with))
        if value is None or isinstance(value, bool | int | float | str | bytes | np.generic):
            return ascii(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape}{sha256(value.tobytes())}"
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type | FunctionType):
            return self._definition(value)
        if isinstance(value, CodeType):
            return f"{value.co_code.hex()}{value.co_names}{[*map(self._meaning, value.co_consts)]}"
        if id(value) not in self._values:
            self._values[id(value)] = value, "itself"  # That ends a cycle.
            parts = [*map(self._meaning, _parts(value))]
            parts = sorted(parts) if isinstance(value, set | frozenset) else parts
            self._values[id(value)] = value, sha256(f"{type(value).__name__}{parts}".encode())
        return self._values[id(value)][1]

    def _module(self, module: ModuleType) -> str:
        name, source = module.__name__, self._source(module.__name__)
        if source and self._enters_modules and id(module) not in self._met:
            self._met[id(module)] = module
            for key in sorted(
                vars(module).keys() - _NO_CODE - {"__file__", "__cached__", "__path__"}
            ):
                self.note(f"{name}:{key}", vars(module)[key])
        return name + source

    def _source(self, module: str) -> str:
        if not (source := self._of_module(module)) and self._enters_modules and is_opaque(module):
            self.digests[f"import {module}"] = UNKNOWN
        return source

    def _definition(self, item: type | FunctionType) -> str:
        name = item.__qualname__
        if _file_module(item):
            source = self._source(item.__module__)
            is_named = "<" not in name  # That is in <locals> and <lambda>.
            if is_named and not (source and self._enters_modules):
                return f"{item.__module__}.{name}{source}"
        if id(item) in self._met:
            return name
        self._met[id(item)] = item
        namesakes = sum(getattr(o, "__qualname__", "") == name for o in self._met.values())
        name += f"#{namesakes}" * (namesakes > 1)  # Such as the closures of one factory.
        if isinstance(item, type):
            for key in sorted(vars(item).keys() - _NO_CODE):
                self.note(f"{name}.{key}", vars(item)[key])
            return name + self._meaning(item.__bases__)
        return self._function(item, name)

    def _function(self, item: FunctionType, name: str) -> str:
        code, module = item.__code__, _file_module(item)
        is_users = not module or self._of_module(module.__name__)
        for key in _global_names(code) if is_users else ():
            if key in item.__globals__:
                self.note(f"{module.__name__}:{key}" if module else key, item.__globals__[key])
        for key, cell in zip(code.co_freevars, item.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                self.note(f"{name}:{key}", cell.cell_contents)
        if not is_users:  # A library's closure, such as a decorator's wrapper.
            return name
        if self._enters_modules and {"environ", "getenv"} & {*code.co_names}:
            for key in (text for text in code.co_consts if isinstance(text, str)):
                self.note(f"${key}", os.environ.get(key))
        if item.__doc__ and code.co_consts[:1] == (item.__doc__,):
            code = code.replace(co_consts=(None, *code.co_consts[1:]))
        return self._meaning((code, item.__defaults__, item.__kwdefaults__))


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
    loads = (op for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    yield from (op.argval for op in loads)
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _global_names(inner)


def _holds_nothing(value: Any) -> bool:
    """A lock, a log, a slot's descriptor, or a global generator, which each episode seeds."""
    if isinstance(value, io.IOBase):
        return value.closed or not value.readable()
    draws: tuple[Any, ...] = random.random, np.random.random
    is_global = any(value is draw.__self__ for draw in draws)
    return is_global or isinstance(value, _LOCKS) or inspect.ismemberdescriptor(value)


def _parts(value: Any) -> list[Any]:
    """What pickle would keep of it. This raises for a value that holds more than can be seen."""
    if isinstance(value, dict | MappingProxyType):
        return [item for pair in value.items() for item in pair]
    if isinstance(value, list | tuple | set | frozenset):
        return [*value]
    if _holds_nothing(value):
        return []
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, staticmethod | classmethod | functools.cached_property):
        return [getattr(value, "__func__", None) or getattr(value, "func", None)]
    if hasattr(value, "__wrapped__"):  # As under `functools.cache`.
        return [value.__wrapped__]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, gym.Space):  # It makes its generator only when it is first sampled.
        return [type(value), {k: v for k, v in vars(value).items() if k != "_np_random"}]
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        # Pickle would keep its address in memory too.
        flat = value.detach().cpu().to_dense().contiguous().view(-1)
        return [str(value.dtype), [*value.shape], flat.view(torch.uint8).numpy()]
    if reduce := copyreg.dispatch_table.get(type(value)):
        return [reduce(value)]
    kept = value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in kept]
