"""The tables on the defaults: other people's tasks, rich observations, and what each part adds."""

from typing import NamedTuple

from benchmarks.cells import Table, at_target, finished, models, spread
from benchmarks.ledger import Ledger
from benchmarks.measuring import Result

_SEEDS = 5


class Task(NamedTuple):
    changes: Result
    measure: str
    target: float
    preset: str = "lock"
    timed: int = 0  # How many of its seeds run alone in the table `rich`.


def _minigrid(size: int, horizon: int, steps: int, *wrappers: str) -> Result:
    names = [name if ":" in name else f"minigrid.wrappers:{name}" for name in wrappers]
    task = f"minigrid:MiniGrid-DoorKey-{size}x{size}-v0"
    return {"env.id": task, "env.wrappers": names, "horizon": horizon, "collect.max_steps": steps}


_TAXI: Result = {"env.id": "Taxi-v4", "horizon": 20, "collect.max_steps": 15_000}
_SEA: Result = {"env.id": "tasks:DeepSea-v0", "horizon": 50, "collect.max_steps": 75_000}
_CAR: Result = {"env.id": "MountainCar-v0", "horizon": 200, "collect.stride": 10}
_ONE = "tasks:OneLayout"
OUTSIDE = {
    "Taxi-v4, H=20": Task(_TAXI, "success", 0.98),
    "deep sea, N=50": Task(_SEA, "success", 1.0),
    "DoorKey-5x5, H=16": Task(_minigrid(5, 16, 25_000, "FullyObsWrapper"), "success", 0.97),
    "DoorKey-8x8, one layout, H=30": Task(
        _minigrid(8, 30, 400_000, "FullyObsWrapper", _ONE), "success", 1.0
    ),
    "DoorKey-6x6 as pixels, one layout, H=20": Task(
        _minigrid(6, 20, 100_000, "RGBImgObsWrapper", "ImgObsWrapper", _ONE), "success", 1.0
    ),
    "MountainCar-v0, H=200": Task(_CAR | {"collect.max_steps": 150_000}, "return", -125),
    "Acrobot-v1, H=200": Task(
        _CAR | {"env.id": "Acrobot-v1", "collect.max_steps": 200_000}, "return", -130
    ),
}


def _smooth(numbers: int, actions: int, episodes: int) -> Task:
    """Of a size that played no part in tuning."""
    size = {"numbers": numbers, "actions": actions}
    changes = {"env.id": "variations:ResizedSmooth-v0", "env.kwargs": size}
    return Task(changes | {"collect.episodes": episodes}, "return", 0.9, "smooth")


SMOOTH_SIZES = {
    "4 numbers, 5 actions, 4,000 a layer": _smooth(4, 5, 4000),
    "10 numbers, 3 actions, 4,000 a layer": _smooth(10, 3, 4000),
    "16 numbers, 4 actions, 4,000 a layer": _smooth(16, 4, 4000),
    "16 numbers, 4 actions, 12,000 a layer": _smooth(16, 4, 12_000),
}
_PAPER: Result = {"env.kwargs": {}, "features.dim": 4}
RICH = {
    "lock, H=100, `auto`": Task({"horizon": 100}, "return", 0.98, timed=_SEEDS),
    "smooth, H=8, 4,000 a layer": Task({}, "return", 0.88, "smooth", timed=1),
    "smooth, H=8, `auto`": Task({"collect.episodes": "auto"}, "return", 0.88, "smooth"),
    "lock, H=25, 10 bits that flip, 1,000 a layer": Task({}, "return", 0.95, "lock-bits"),
    "lock, H=25, 10 fresh coins, 500 a layer": Task(
        {"collect.episodes": 500}, "return", 0.95, "lock-coins"
    ),
    "lock as images, H=10, 500 a layer": Task(
        {"collect.episodes": 500}, "return", 0.95, "lock-images"
    ),
}
PAPER = {
    "lock, H=5, A=4, d=3": Task({}, "return", 0.9, "paper"),
    "signed MDP, H=5, d=4": Task(
        _PAPER | {"env.id": "vox/Signed-v0"}, "share_of_best", 0.8, "paper"
    ),
    "smooth, H=4, d=4": Task(
        _PAPER | {"env.id": "vox/Smooth-v0", "horizon": 4}, "return", 0.75, "paper"
    ),
}


def _results(ledger: Ledger, task: Task, seeds: int = _SEEDS, timed: int = 0) -> list[Result]:
    return ledger.over_seeds(task.preset, seeds, task.changes, timed)


def _scored(found: list[Result], task: Task) -> list[str]:
    measure = f"{task.measure.replace('_', ' ')} {spread(found, task.measure)}"
    return [measure, at_target(found, task.measure, task.target)]


def outside(ledger: Ledger) -> Table:
    head = ["task", "model", "cap", "steps", "states", "result", "seeds at target"]
    rows = [[*head, "α, worst layer", "finished", "CPU s", "GB", "MB"]]
    for name, task in OUTSIDE.items():
        found, cap = _results(ledger, task), task.changes["collect.max_steps"]
        sizes = [models(found), f"{cap:,}", spread(found, "steps"), spread(found, "states")]
        verdicts = [*_scored(found, task), spread(found, "worst_alpha"), finished(found)]
        costs = [spread(found[:1], key) for key in ("cpu", "gb", "mb")]
        rows.append([name, *sizes, *verdicts, *costs])
    return rows


def slippery(ledger: Ledger) -> Table:
    rows = [["task", "cap", "steps", "states", "success", "finished"]]
    windy: Result = {"horizon": 30, "env.kwargs": {"size": 30, "windy": True}}
    rainy: Result = {"horizon": 30, "env.kwargs": {"is_rainy": True}, "collect.max_steps": 30_000}
    distracted: Result = {"env.wrappers": ["variations:Distracted"]}
    for name, changes in {
        "rainy Taxi-v4, H=30": _TAXI | rainy,
        "windy deep sea, N=30 (best 0.374)": _SEA | windy,
        "Taxi-v4, H=20, beside 12 distractors": _TAXI | distracted,
    }.items():
        found = ledger.over_seeds("lock", 1 if "distractors" in name else _SEEDS, changes)
        cells = [spread(found, key) for key in ("steps", "states", "success")]
        rows.append([name, f"{changes['collect.max_steps']:,}", *cells, finished(found)])
    return rows


def rich(ledger: Ledger) -> Table:
    rows = [["task", "episodes", "result", "seeds at target", "α", "last d", "s"]]
    for name, task in RICH.items():
        found = _results(ledger, task, timed=task.timed)
        seconds = spread(found[: task.timed], "seconds")
        shape = [spread(found, "alpha"), spread(found, "dim")]
        rows.append([name, spread(found, "episodes"), *_scored(found, task), *shape, seconds])
    return rows


def smooth_sizes(ledger: Ledger) -> Table:
    rows = [["size", "result", "seeds at target"]]
    for name, task in SMOOTH_SIZES.items():
        rows.append([name, *_scored(_results(ledger, task, 3), task)])
    return rows


def paper(ledger: Ledger) -> Table:
    keys = ["alpha", "alpha_theorem", "alpha_uniform"]
    rows = [["task", "episodes", "PSDP's policy", "seeds at target", "α", "1/(8Ad)", "uniform α"]]
    for name, task in PAPER.items():
        found = _results(ledger, task, _SEEDS if task.changes else 1)
        alphas = [spread(found, key) for key in keys]
        rows.append([name, spread(found, "episodes"), *_scored(found, task), *alphas])
    return rows


def parts(ledger: Ledger) -> Table:
    """With one iteration RepLearn selects no features. `uniform` neither spans nor steers."""
    without: list[Result] = [{}, {"replearn.iterations": 1}, {"explorer": "uniform"}]
    rows = [["task", "measure", "the default", "without RepLearn", "no spanner, no steering"]]
    for name, task in {
        "lock, H=25": Task({}, "return", 0, "lock25"),
        "deep sea, N=50": OUTSIDE["deep sea, N=50"],
        "smooth, H=8": RICH["smooth, H=8, 4,000 a layer"],
    }.items():
        found = [ledger.over_seeds(task.preset, 1, task.changes | less) for less in without]
        rows.append([name, task.measure, *(spread(results, task.measure) for results in found)])
    return rows
