"""The ways in which a setting's value may be written."""

import datetime
import math
import re
import unicodedata
from pathlib import PurePosixPath
from typing import Any

from pydantic import BeforeValidator


def as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    if isinstance(value, str):
        if "," in value:
            raise ValueError(
                "a number cannot hold a comma; write a decimal point (0.05) and no thousands "
                "separator (1000)"
            )
        try:
            return int(value)
        except ValueError:
            try:
                return float(value)
            except ValueError:
                raise ValueError("it must be a number") from None
    return value


def lower(value: Any) -> Any:
    return unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else value


def address(value: Any) -> Any:
    return "local" if lower(value) in (None, "", "local") else value


def arguments(value: Any) -> Any:
    """Keyword arguments for the user's code."""
    _check_plain(value)
    return value or {}


def _check_plain(value: Any) -> None:
    """DVC tracks only what JSON can hold."""
    if isinstance(value, datetime.date):
        raise ValueError(f"YAML reads {value} as a date, which DVC cannot track. Quote it")
    if isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_plain(item)


def names(value: Any) -> list[str]:
    found = [value] if isinstance(value, str) else value or []
    if not isinstance(found, list) or not all(isinstance(name, str) for name in found):
        raise ValueError("it must be a list of paths")
    return list(dict.fromkeys(name.strip() for name in found))


def paths(value: Any) -> Any:
    found = [PurePosixPath(name.replace("\\", "/")) for name in names(value)]
    for path in found:
        if "${" in str(path):
            raise ValueError("DVC would take ${ in a path for a variable")
        if not path.parts or path.parts == ("data",) or str(path).startswith("data/layer_"):
            raise ValueError("VoX writes to data/ itself, so name the files that are read")
    return list(dict.fromkeys(map(str, found)))


def rising_totals(most: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        given = [] if value is None else value if isinstance(value, list) else [value]
        totals = [as_number(item) for item in given]
        if not all(isinstance(n, int | float) and 1 <= n <= most and not n % 1 for n in totals):
            raise ValueError(f"it must be a list of whole numbers from 1 to {most}")
        if totals != sorted(set(totals)):
            raise ValueError("each total must be above the one before it")
        return [int(total) for total in totals]

    return BeforeValidator(check)


def auto_or_count(least: int, most: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        if lower(value) == "auto":
            return "auto"
        rule = f"it must be auto or a whole number from {least} to {most}"
        try:
            number = as_number(value)
        except ValueError as error:
            raise ValueError(f"{rule} ({error})" if "," in str(value) else rule) from None
        if not isinstance(number, int | float) or not math.isfinite(number) or number % 1:
            raise ValueError(rule)
        if not least <= number <= most:
            raise ValueError(f"{rule}: the limit is {most:,}" if number > most else rule)
        return int(number)

    return BeforeValidator(check)


def auto_or_real(least: float, most: float) -> BeforeValidator:
    """Above `least`, and up to `most`."""

    def check(value: Any) -> Any:
        if lower(value) == "auto":
            return "auto"
        rule = f"it must be auto, or a number above {least:g} and at most {most:g}"
        try:
            number = as_number(value)
        except ValueError as error:
            raise ValueError(f"{rule} ({error})" if "," in str(value) else rule) from None
        if not isinstance(number, int | float) or not least < number <= most:
            raise ValueError(rule)
        return float(number)

    return BeforeValidator(check)


def name_or_path(*names: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if lower(value) in names:
            return lower(value)
        if isinstance(value, str) and re.fullmatch(r"[\w-]+(\.\w+)*[.:]\w+", value.strip()):
            return value.strip()
        raise ValueError(f"it must be one of {', '.join(names)}, or an import path (module:name)")

    return BeforeValidator(check)
