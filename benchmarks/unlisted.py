"""The tables on tasks whose states are too many to list, which the network explores."""

from typing import NamedTuple

from benchmarks.cells import Table, each_seed, models, spread
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import Result, Trial

_SEEDS = 2
_SHARED: Result = {"collect.stride": 10, "evaluate.episodes": 100}


class Task(NamedTuple):
    changes: Result
    target: float | None = None


def _task(name: str, horizon: int, steps: int, **more: object) -> Result:
    return _SHARED | {"env.id": name, "horizon": horizon, "collect.max_steps": steps} | more


def minigrid(name: str, horizon: int, steps: int, *before: str) -> Result:
    """Its own 7 x 7 view, a new layout in each episode, and a reward of 1 for success."""
    wrappers = [f"minigrid.wrappers:{wrapper}" for wrapper in (*before, "ImgObsWrapper")]
    changes = _task(f"minigrid:MiniGrid-{name}", horizon, steps)
    return changes | {"env.wrappers": [*wrappers, "tasks:PlainReward"]}


def _minatar(game: str) -> Result:
    return _task("tasks:MinAtar-v0", 200, 100_000) | {"env.kwargs": {"game": game}}


_DOORKEY = minigrid("DoorKey-8x8-v0", 100, 100_000)
_PIXELS = minigrid("DoorKey-6x6-v0", 60, 50_000, "RGBImgPartialObsWrapper")
_LANDER = _task("LunarLander-v3", 500, 50_000) | {"collect.stride": 25, "plan.steps": 150_000}
TUNED = {
    "DoorKey-8x8": Task(_DOORKEY, 0.95),
    "MultiRoom-N4-S5-v1": Task(minigrid("MultiRoom-N4-S5-v1", 80, 200_000), 0.9),
    "LavaCrossingS9N1": Task(minigrid("LavaCrossingS9N1-v0", 60, 150_000), 0.8),
    "KeyCorridorS3R2": Task(minigrid("KeyCorridorS3R2-v0", 100, 300_000), 0.8),
    "DoorKey-6x6 as pixels": Task(_PIXELS),
    "CartPole-v1": Task(_task("CartPole-v1", 500, 30_000), 475),
    "PointMaze_UMaze-v3": Task(_task("gymnasium_robotics:PointMaze_UMaze-v3", 300, 100_000), 170),
    "MinAtar Breakout": Task(_minatar("breakout"), 6.5),
    "Pendulum-v1": Task(_task("Pendulum-v1", 200, 50_000), -180),
    "LunarLander-v3, and 150,000 `plan.steps`": Task(_LANDER, 200),
}
HELD_BACK = {
    "Unlock": minigrid("Unlock-v0", 60, 50_000),
    "Dynamic-Obstacles-6x6": minigrid("Dynamic-Obstacles-6x6-v0", 50, 50_000),
    "MinAtar Space Invaders": _minatar("space_invaders") | {"collect.max_steps": 50_000},
    "InvertedPendulum-v5": _task("InvertedPendulum-v5", 200, 30_000),
}


def _row(name: str, changes: Result, found: list[Result]) -> list[str]:
    sizes = [str(changes["horizon"]), f"{changes['collect.max_steps']:,}"]
    return [name, *sizes, models(found), each_seed(found, "return")]


def unlisted(ledger: Ledger) -> Table:
    rows = [["task", "H", "cap", "model", "return", "target", "largest group's share of the cap"]]
    for name, task in TUNED.items():
        found = ledger.over_seeds("lock", _SEEDS, task.changes)
        largest = max(result.get("largest_group", 0) for result in found)
        share = f"{largest / task.changes['collect.max_steps']:.2f}"
        rows.append([*_row(name, task.changes, found), str(task.target or "-"), share])
    return rows


def held_back(ledger: Ledger) -> Table:
    rows = [["task", "H", "cap", "model", "return", "uniform play"]]
    for name, changes in HELD_BACK.items():
        random = ledger.get(Trial("lock", FIRST_SEED, changes, False, "uniform"))
        found = ledger.over_seeds("lock", 1, changes)
        rows.append([*_row(name, changes, found), spread([random], "return")])
    return rows


def extended(ledger: Ledger) -> Table:
    rows = [["task", "cap", "return", "extended to", "steps", "return then"]]
    for name, cap in {"CartPole-v1": 5000, "DoorKey-8x8": 20_000}.items():
        changes = TUNED[name].changes | {"collect.max_steps": cap}
        total = TUNED[name].changes["collect.max_steps"]
        short, long = (
            ledger.over_seeds("lock", _SEEDS, changes | more)
            for more in ({}, {"collect.extend_to": [total]})
        )
        sizes = [f"{total:,}", spread(long, "steps")]
        rows.append(
            [name, f"{cap:,}", each_seed(short, "return"), *sizes, each_seed(long, "return")]
        )
    return rows
