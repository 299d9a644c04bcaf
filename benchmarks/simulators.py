"""The tables on robots and screens, with SAC beside them."""

from typing import NamedTuple

from benchmarks.cells import Table, each_seed, spread
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import Result, Trial


class Task(NamedTuple):
    changes: Result
    target: float | None = None
    measure: str = "return"
    seeds: int = 2
    has_sac: bool = True


def _task(name: str, horizon: int, steps: int, **more: object) -> Result:
    sizes = {"horizon": horizon, "collect.max_steps": steps, "evaluate.episodes": 100}
    return {"env.id": name, **sizes, **more}


_ROBOTICS = "gymnasium_robotics:"
_MAZE = _task(f"{_ROBOTICS}PointMaze_Large-v3", 800, 100_000)
_FREEWAY = _task("tasks:Atari-v0", 2048, 100_000) | {"env.kwargs": {"game": "Freeway"}}
TUNED = {
    "Hopper-v5": Task(_task("Hopper-v5", 200, 100_000), 600),
    "HalfCheetah-v5": Task(_task("HalfCheetah-v5", 200, 100_000), 250),
    "HalfCheetah-v5, and 40,000 `plan.steps`": Task(
        _task("HalfCheetah-v5", 200, 60_000) | {"plan.steps": 40_000}, 800
    ),
    "FetchReach-v4": Task(_task(f"{_ROBOTICS}FetchReach-v4", 50, 30_000), -5),
    "PointMaze_Large-v3 from one corner, goals reached": Task(
        _MAZE | {"env.reset_options": {"reset_cell": [1, 1]}}, 0.7, "paid"
    ),
    "MountainCarContinuous-v0": Task(_task("MountainCarContinuous-v0", 500, 60_000), 90),
    "Freeway as pixels": Task(_FREEWAY, 18, seeds=1, has_sac=False),
}
HELD_BACK = {
    "Ant-v5": _task("Ant-v5", 200, 100_000),
    "Humanoid-v5": _task("Humanoid-v5", 200, 100_000),
    "FetchPush-v4": _task(f"{_ROBOTICS}FetchPush-v4", 50, 100_000),
    "Walker2d-v5": _task("Walker2d-v5", 200, 100_000),
    "Pusher-v5": _task("Pusher-v5", 100, 50_000),
}


def _sizes(changes: Result) -> list[str]:
    return [f"{changes['horizon']:,}", f"{changes['collect.max_steps']:,}"]


def _sac(ledger: Ledger, changes: Result) -> Result:
    """With as many steps in all."""
    steps = changes["collect.max_steps"] + changes.get("plan.steps", 0)
    task = {key: value for key, value in changes.items() if key.startswith(("env.", "horizon"))}
    return ledger.get(Trial("lock", FIRST_SEED, task, False, "SAC", steps))


def simulators(ledger: Ledger) -> Table:
    rows = [["task", "H", "cap", "VoX", "target", "CPU s", "GB", "SAC", "SAC's CPU s"]]
    for name, task in TUNED.items():
        found = ledger.over_seeds("lock", task.seeds, task.changes)
        sac = [_sac(ledger, task.changes)] if task.has_sac else []
        own = [each_seed(found, task.measure), str(task.target)]
        costs = [spread(found[:1], key) for key in ("cpu", "gb")]
        rows.append(
            [
                name,
                *_sizes(task.changes),
                *own,
                *costs,
                spread(sac, task.measure),
                spread(sac, "cpu"),
            ]
        )
    return rows


def held_back_simulators(ledger: Ledger) -> Table:
    rows = [["task", "H", "cap", "return", "uniform play", "CPU s", "GB"]]
    for name, changes in HELD_BACK.items():
        found = ledger.over_seeds("lock", 1, changes)
        cells = [spread(found, key) for key in ("return", "return_random", "cpu", "gb")]
        rows.append([name, *_sizes(changes), *cells])
    return rows
