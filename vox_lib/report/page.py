"""The report as one self-contained page, and how numbers and layers are shown."""

import base64
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vox_lib.models.interface import part
from vox_lib.verdict.wording import amount

if TYPE_CHECKING:
    from jinja2 import Template

LAYER_COLUMNS = {
    "group": "group",
    "layer": "layer",
    "episodes": "episodes",
    "steps": "steps",
    "cells": "cells",
    "untried": "untried",
    "dim": "d",
    "gap": "gap",
    "loss_values": "value loss",
    "loss_replearn": "RepLearn loss",
    "loss_replearn_held_out": "held out",
    "swaps": "swaps",
    "policies": "cover",
    "information": "fit",
    "drift": "drift",
    "rank": "rank",
    "alpha": "alpha",
    "alpha_states": "counted",
    "reachable_states": "of",
}


def columns_for(rows: list[dict[str, Any]]) -> dict[str, str]:
    """Those that say something: a model may not use one, and most tasks have no alpha."""
    models = {row["model"] for row in rows}
    unused = set.intersection(*(part(m, "summary").UNUSED_COLUMNS if m else set() for m in models))
    unused |= {"group"} if all(row["group"] == row["layer"] for row in rows) else set()
    return {
        key: title
        for key, title in LAYER_COLUMNS.items()
        if key not in unused and any(row[key] is not None for row in rows)
    }


def number(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) >= 0.01 or value == 0 else f"{value:.2g}"
    return f"{value:,}" if type(value) is int else str(value)


def render(images: dict[str, list[bytes]], **values: Any) -> str:
    encoded = {key: [base64.b64encode(raw).decode() for raw in row] for key, row in images.items()}
    return _template().render(images=encoded, **values)


@cache
def _template() -> "Template":
    """Every value is escaped, so a user's text stays text."""
    from jinja2 import Environment

    templates = Environment(autoescape=True, trim_blocks=True, keep_trailing_newline=True)
    templates.filters |= {"number": number, "amount": amount}
    return templates.from_string(Path(__file__).with_name("report.html.j2").read_text("utf-8"))
