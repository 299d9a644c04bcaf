"""Whether the verdict tells bad runs from good ones, over the runs of the other tables."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks.cells import Table, spread
from benchmarks.held_back_traps import TASKS
from benchmarks.ledger import Ledger
from benchmarks.measuring import Result, Trial
from vox_lib.settings.presets import PRESETS

GOOD = 0.9  # Of the way from random play to the best known return.
_SHARED: Result = {"collect.stride": 10, "evaluate.episodes": 100}
_REPEAT = _SHARED | {"env.id": "popgym:popgym-RepeatPreviousEasy-v0", "horizon": 51}
_CAPPED = _SHARED | {"collect.max_steps": 20_000}
_RAM: Result = {"env.id": "ale_py:ALE/MontezumaRevenge-v5", "env.kwargs": {"obs_type": "ram"}}
_SEPSIS: Result = {"env.id": "icu_sepsis:Sepsis/ICU-Sepsis-v2", "evaluate.episodes": 1000}
PITFALLS = {
    "RepeatPreviousEasy, H=51": _REPEAT,
    "the same, `features.history=3`": _REPEAT
    | {"features.history": 3, "collect.max_steps": 150_000},
    "Reacher-v5, H=50": _CAPPED | {"env.id": "Reacher-v5", "horizon": 50},
    "Montezuma's Revenge as RAM, H=70": _CAPPED | _RAM | {"horizon": 70},
    "ICU-Sepsis-v2, H=20": _CAPPED | _SEPSIS | {"horizon": 20},
}
# Parts of an id, for tasks whose best return is 1. Elsewhere it is the best of any run.
_BEST_IS_1 = ("Lock", "Smooth", "RepeatPrevious", "Maze-v0")
_TRAPS = {f'held_back_traps:{task.__name__}"': task for task in TASKS}  # By a part of `_task`.
# What a verdict may claim, and the tasks of which it is true, by parts of their ids or settings.
_TRUE_CLAIMS = {
    "(hidden_state)": (
        *(":ImgObsWrapper", "RepeatPrevious", "MinAtar", "Montezuma"),
        *(name for name, task in _TRAPS.items() if task.has_hidden_state),
    ),
    "(noisy_rewards)": (
        *("Lock", "Signed", "Smooth", "FrozenLake", "windy", "rainy", "Sepsis"),
        *(name for name, task in _TRAPS.items() if task.has_chance),
    ),
    "(collapse)": ("",),  # Its evidence is observations that share a cell, which cannot be wrong.
    "The dynamics change with time": ("Lock", "Signed", "Smooth"),
    "Left out as distractors": ("Distracted", *_TRAPS),
}


def pitfalls(ledger: Ledger) -> Table:
    rows = [["task", "steps", "model", "return", "predicted", "random", "warnings"]]
    for name, changes in PITFALLS.items():
        [result] = found = ledger.over_seeds("lock", 1, changes)
        returns = [spread(found, key) for key in ("return", "return_predicted", "return_random")]
        rows.append(
            [name, spread(found, "steps"), result.get("model", "-"), *returns, codes(result)]
        )
    return rows


def codes(result: Result) -> str:
    return ", ".join(f"`{code}`" for code in result.get("warnings", ())) or "none"


class Judged(NamedTuple):
    is_bad: bool
    is_warned: bool
    is_sound: bool  # By the verdict.
    has_false_cause: bool


def verdicts(tables: dict[str, Callable[[Ledger], Table]], ledger: Ledger) -> Table:
    bad = ["bad runs", "with a warning", "called unfinished", "called sound"]
    rows = [["table", *bad, "good runs", "with a warning", "false causes"]]
    by_table = judged_runs(tables, ledger)
    every = {key: run for runs in by_table.values() for key, run in runs.items()}
    for name, runs in (by_table | {"all": every}).items():
        rows += [[name, *map(str, _counts(list(runs.values())))]] if runs else []
    return rows


def judged_runs(
    tables: dict[str, Callable[[Ledger], Table]], ledger: Ledger
) -> dict[str, dict[str, Judged]]:
    """By table, and then by the trial's key."""
    asked = {}
    for name, table in tables.items():
        before = len(ledger.asked)
        table(ledger)
        runs = [trial for trial in ledger.asked[before:] if trial.method == "vox"]
        asked[name] = [trial for trial in runs if "return" in ledger.get(trial)]
    best: dict[str, float] = {}
    for trial in (trial for runs in asked.values() for trial in runs):
        task, earned = _task(trial), float(ledger.get(trial)["return"])
        pays_1 = any(part in task for part in (*_BEST_IS_1, "PlainReward"))
        known = [trap.best for name, trap in _TRAPS.items() if name in task] + [1.0] * pays_1
        best[task] = known[0] if known else max(best.get(task, earned), earned)
    return {
        name: {t.key: _judged(ledger.get(t), _task(t), best[_task(t)]) for t in runs}
        for name, runs in asked.items()
    }


def _task(trial: Trial) -> str:
    settings: dict[str, Any] = {"env.id": "vox/Lock-v0"} | PRESETS[trial.preset] | trial.changes
    own = {key: value for key, value in settings.items() if key.startswith(("env.", "horizon"))}
    return json.dumps(own, sort_keys=True)


def share_of_the_way(result: Result, best: float) -> float:
    """Of the way from random play to the best return. 0 if there is no such way."""
    random, earned = result["return_random"], result.get("true_return", result["return"])
    return float((earned - random) / (best - random)) if best > random else 0.0


def _judged(result: Result, task: str, best: float) -> Judged:
    is_bad = share_of_the_way(result, result.get("best", best)) < GOOD
    said = " ".join(result["lines"])
    is_false = any(
        claim in said and not any(part in task for part in parts)
        for claim, parts in _TRUE_CLAIMS.items()
    )
    return Judged(is_bad, bool(result["warnings"]), result["is_sound"], is_false)


def _counts(runs: list[Judged]) -> list[int]:
    bad, good = [run for run in runs if run.is_bad], [run for run in runs if not run.is_bad]
    warned, sound = sum(run.is_warned for run in bad), sum(run.is_sound for run in bad)
    of_good = [len(good), sum(run.is_warned for run in good)]
    false_causes = sum(run.has_false_cause for run in runs)
    return [len(bad), warned, len(bad) - warned - sound, sound, *of_good, false_causes]
