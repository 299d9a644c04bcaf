"""The tables that set VoX beside other methods, on the same steps and seeds."""

from typing import NamedTuple

from benchmarks.cells import Table, models, spread
from benchmarks.defaults import OUTSIDE
from benchmarks.goals import GOALS
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import Result, Trial
from benchmarks.unlisted import HELD_BACK, TUNED, minigrid

_SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
_PEERS = ("counts", "PPO", "PPO with a bonus", "DQN")
# RL Zoo has DQN settings only for classic control. A bonus is for where rewards are hard to find.
_ON_GRIDS, _WITHOUT_BONUS = ("counts", "PPO", "PPO with a bonus"), ("counts", "PPO", "DQN")


class Task(NamedTuple):
    changes: Result
    measure: str
    peers: tuple[str, ...]
    is_timed: bool = False


_TASKS = {
    "Taxi-v4": Task(OUTSIDE["Taxi-v4, H=20"].changes, "success", _ON_GRIDS, True),
    "deep sea, N=50": Task(OUTSIDE["deep sea, N=50"].changes, "success", _ON_GRIDS),
    "MountainCar-v0": Task(OUTSIDE["MountainCar-v0, H=200"].changes, "return", _PEERS, True),
    "Acrobot-v1": Task(OUTSIDE["Acrobot-v1, H=200"].changes, "return", _WITHOUT_BONUS),
    "CartPole-v1": Task(TUNED["CartPole-v1"].changes, "return", _WITHOUT_BONUS, True),
    "DoorKey-8x8": Task(TUNED["DoorKey-8x8"].changes, "return", _ON_GRIDS),
    "Unlock": Task(HELD_BACK["Unlock"], "return", _ON_GRIDS, True),
    "Dynamic-Obstacles-6x6": Task(HELD_BACK["Dynamic-Obstacles-6x6"], "return", _ON_GRIDS),
}
_MAZE = minigrid("DoorKey-6x6-v0", 60, 50_000)


def _peer(ledger: Ledger, name: str, changes: Result, is_timed: bool = False) -> list[Result]:
    """Only the first seed is ever timed."""
    steps = changes["collect.max_steps"]
    return [
        ledger.get(Trial("lock", seed, changes, is_timed and seed == FIRST_SEED, name, steps))
        for seed in _SEEDS
    ]


def _at(found: list[Result], point: int, measure: str) -> str:
    """`point` is 0 for a fifth of the steps, and 1 for all."""
    return spread([result["points"][point] for result in found if result], measure)


def peers(ledger: Ledger) -> Table:
    rows = [["task", "VoX tuned on it", "steps", "VoX's model", "VoX", *_PEERS]]
    for name, (changes, measure, others, is_timed) in _TASKS.items():
        theirs = {other: _peer(ledger, other, changes, is_timed) for other in others}
        cap, is_tuned = changes["collect.max_steps"], name not in HELD_BACK
        for point, steps in enumerate((cap // 5, cap)):
            ours = ledger.over_seeds("lock", len(_SEEDS), changes | {"collect.max_steps": steps})
            task = [name, "yes" if is_tuned else "no", f"{steps:,}", models(ours)]
            cells = [_at(theirs.get(other, []), point, measure) for other in _PEERS]
            rows.append([*task, spread(ours, measure), *cells])
    return rows


def peer_times(ledger: Ledger) -> Table:
    rows = [["task", "VoX's model", "VoX, s", *(f"VoX / {other}" for other in _PEERS)]]
    for name, task in _TASKS.items():
        if not task.is_timed:
            continue
        [ours] = ledger.over_seeds("lock", 1, task.changes | {"evaluate.episodes": 0}, timed=1)
        ratios = {}
        for other in task.peers:
            if (theirs := _peer(ledger, other, task.changes, is_timed=True)[0]) and ours:
                learning = theirs["seconds"] - theirs["scoring_seconds"]
                ratios[other] = f"{ours['seconds'] / learning:.1f}"
        cells = [ratios.get(other, "-") for other in _PEERS]
        rows.append([name, models([ours]), spread([ours], "seconds"), *cells])
    return rows


def five_rewards(ledger: Ledger) -> Table:
    steps = _MAZE["collect.max_steps"]
    totals = [f"VoX, {steps:,} steps in all", f"PPO, {steps:,} in all", f"PPO, {steps:,} for each"]
    rows = [["reward", *totals, f"PPO with a bonus, {steps:,} for each"]]
    unevaluated = _MAZE | {"evaluate.episodes": 0}
    ours = [ledger.get(Trial("lock", seed, unevaluated, method="goals")) for seed in _SEEDS]
    for goal in GOALS:
        wrappers = [*_MAZE["env.wrappers"], {"id": "goals:Goal", "kwargs": {"name": goal}}]
        plain, with_bonus = (
            _peer(ledger, name, _MAZE | {"env.wrappers": wrappers})
            for name in ("PPO", "PPO with a bonus")
        )
        theirs = [_at(plain, 0, "return"), _at(plain, 1, "return"), _at(with_bonus, 1, "return")]
        rows.append([goal, spread(ours, goal), *theirs])
    return rows
