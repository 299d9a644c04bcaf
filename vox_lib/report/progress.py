"""progress.csv: what a run had found after each group, against its steps."""

from itertools import accumulate
from typing import Any

import numpy as np

from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.models.interface import Row, part

_OF_A_GROUP = ("states_found", "gap", "loss_values", "loss_replearn", "loss_replearn_held_out")
_COLUMNS = ("stage", "steps", "episodes", "regions_found", *_OF_A_GROUP)
_RETURNS = ("best_return", "mean_return", "plan_return")


def table(store: Store, rows: list[Row], generalises: bool) -> str:
    """The rounds of `plan.steps` follow the groups. A column with no figure is left out."""
    lines = _groups(store, rows)
    if generalises:  # Nearly every observation may be new, so their count says little.
        stored, found = part(rows[-1]["model"], "summary").discoveries(store, rows)
        for line in lines:
            given = len(store.given.experience)
            line["regions_found"] = round(np.interp(given + line["steps"], stored, found))
    lines += _rounds_of_planning(store, lines[-1])
    best = accumulate((line.get("best_return", np.nan) for line in lines), np.fmax)
    for line, so_far in zip(lines, list(best), strict=True):
        line["best_return"] = so_far
    columns = [key for key in (*_COLUMNS, *_RETURNS) if any(_cell(x.get(key)) for x in lines)]
    cells = [columns, *([_cell(line.get(key)) for key in columns] for line in lines)]
    return "".join(",".join(line) + "\n" for line in cells)


def _groups(store: Store, rows: list[Row]) -> list[dict[str, Any]]:
    lines, totals = [], {"steps": 0, "episodes": 0}
    for row in rows:
        played = store.attrs(name := Name("transitions", row["group"]))
        totals = {key: total + row[key] for key, total in totals.items()}
        line = {"stage": name.stage, **totals, **{key: row[key] for key in _OF_A_GROUP}}
        lines.append(line | {key: played[key] for key in _RETURNS if key in played})
    return lines


def _rounds_of_planning(store: Store, last: dict[str, Any]) -> list[dict[str, Any]]:
    rounds = store.read(Name("policy"), ("rounds",)).arrays.get("rounds", np.zeros(0)).tolist()
    return [
        {
            "stage": "plan",
            "steps": last["steps"] + int(steps),
            "episodes": last["episodes"] + int(episodes),
            "states_found": last["states_found"],
            "best_return": best,
            "plan_return": mean,
        }
        for steps, episodes, mean, best in rounds
    ]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if np.isfinite(value) else ""
    return "" if value is None else str(value)
