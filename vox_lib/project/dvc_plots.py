"""The plots of dvc.yaml. Each has the series for which the run's files have figures."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

from vox_lib.artifacts.names import COVERAGE, PROGRESS
from vox_lib.settings.editing import inline


class _Plot(NamedTuple):
    file: str
    x: str
    usual: tuple[str, ...]  # A new project's series, before there is a file.
    others: tuple[str, ...] = ()


_PLOTS = {
    "coverage": _Plot(
        COVERAGE, "layer", ("alpha", "alpha_uniform", "alpha_theorem", "information")
    ),
    "states found": _Plot(PROGRESS, "steps", ("states_found",)),
    "regions found": _Plot(PROGRESS, "steps", (), ("regions_found",)),
    "losses": _Plot(
        PROGRESS, "steps", ("gap",), ("loss_values", "loss_replearn", "loss_replearn_held_out")
    ),
    "returns": _Plot(PROGRESS, "steps", ("best_return", "mean_return"), ("plan_return",)),
}


def plots(root: Path, listed: list[Any]) -> list[Any]:
    """`listed` is what dvc.yaml has. A plot that the user has added or restyled is kept."""
    theirs = [entry for entry in listed if not _is_ours(entry)]
    taken = {name for entry in theirs if isinstance(entry, dict) for name in entry}
    now = {name: found for entry in filter(_is_ours, listed) for name, found in entry.items()}
    ours = []
    for name, plot in _PLOTS.items():
        if (series := _with_figures(root, plot)) is None:
            # A clone has no data yet, and keeps the series of the run that it is to pull.
            is_known = any(plot.file in found["y"] for found in now.values())
            series = now.get(name, {}).get("y", {}).get(plot.file) if is_known else [*plot.usual]
        if series and name not in taken:
            ours.append({name: {"x": plot.x, "y": inline({plot.file: list(series)})}})
    return ours + theirs


def _is_ours(entry: Any) -> bool:
    if not isinstance(entry, dict) or len(entry) != 1:
        return False
    [(name, found)] = entry.items()
    if name not in _PLOTS or not isinstance(found, dict) or not isinstance(found.get("y"), dict):
        return False
    plot, series = _PLOTS[name], found["y"].get(_PLOTS[name].file)
    is_known = isinstance(series, list) and all(s in plot.usual + plot.others for s in series)
    return is_known and found == {"x": plot.x, "y": {plot.file: series}}


def _with_figures(root: Path, plot: _Plot) -> list[str] | None:
    """None if there is no file."""
    if not (root / plot.file).is_file():
        return None
    rows = list(csv.DictReader((root / plot.file).read_text("utf-8", "replace").splitlines()))
    return [name for name in plot.usual + plot.others if any(row.get(name) for row in rows)]
