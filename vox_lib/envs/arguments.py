"""Words in env.kwargs that look like booleans, but that YAML 1.2 reads as text."""

import inspect
from collections.abc import Iterator
from typing import Any

from vox_lib.errors import VoxError

_FALSE = {"no", "n", "off", "false", "0", "none"}
_TRUE = {"yes", "y", "on", "true", "1"}


def check_booleans(
    maker: Any, kwargs: dict[str, Any], where: str, defaults: dict[str, Any]
) -> Iterator[str]:
    """Any text counts as true. That is an error where false was meant, and otherwise a notice."""
    for key, value in kwargs.items():
        word = value.strip().lower() if isinstance(value, str) else ""
        if word in _FALSE | _TRUE and (type(defaults.get(key)) is bool or _is_boolean(maker, key)):
            problem = f"{where}.{key} is the text {value!r}, but the parameter is a boolean"
            if word in _FALSE:
                raise VoxError(f"{problem}, and any text counts as true. Write false.")
            yield f"{problem}. Write true."


def _is_boolean(maker: Any, key: str) -> bool:
    """A class may pass its keywords on to its bases."""
    for owner in inspect.getmro(maker) if inspect.isclass(maker) else [maker]:
        try:
            parameter = inspect.signature(owner).parameters.get(key)
        except (TypeError, ValueError):
            continue
        if parameter:
            hint = str(parameter.annotation)
            takes_text = "str" in hint or "Literal" in hint
            return not takes_text and (type(parameter.default) is bool or "bool" in hint)
    return False
