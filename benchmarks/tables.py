"""The tables of docs/benchmarks.md, each a function from the ledger to its rows."""

from collections.abc import Callable
from statistics import median
from typing import Any

from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import PAPER_SECONDS, Result, Trial
from vox_lib.settings.presets import PRESETS, TO_THE_LETTER

Table = list[list[str]]
# preset: the task, its seeds, and the measure with its target
TASKS = {
    "lock25": ("lock, H=25", 10, "return", 0.98),
    "lock100": ("lock, H=100", 20, "return", 0.98),
    "lock-coins": ("lock, H=25, 10 coin flips", 3, "return", 0.95),
    "lock-images": ("lock as images, H=10", 3, "return", 0.95),
    "signed": ("signed MDP, H=15", 10, "alpha", 0.7),
    "lake8x8": ("FrozenLake8x8-v1, H=20", 5, "alpha", 0.5),
    "doorkey": ("MiniGrid-DoorKey-5x5-v0, H=16", 2, "success", 0.9),
}


def _text(value: float) -> str:
    if isinstance(value, int) or value >= 100:
        return f"{value:,.0f}"
    return f"{value:.0e}" if 0 < value < 0.001 else f"{value:.{1 if value >= 2 else 3}f}"


def spread(results: list[Result], key: str) -> str:
    """The median, and the range if there is one."""
    values = sorted(result[key] for result in results if key in result)
    if not values:
        return "-"
    low, high = _text(values[0]), _text(values[-1])
    return low if low == high else f"{_text(median(values))} ({low} to {high})"


def _task(ledger: Ledger, preset: str) -> list[Result]:
    return ledger.over_seeds(preset, TASKS[preset][1], {}, timed=1)


def records(ledger: Ledger) -> Table:
    rows = [["task", "preset", "episodes", "result", "seeds at target", "last d", "s", "GB"]]
    for preset, (task, count, key, target) in TASKS.items():
        found = _task(ledger, preset)
        failed = [str(FIRST_SEED + i) for i, r in enumerate(found) if r.get(key, 1) < target]
        met = (
            f"{count - len(failed)} of {count} ≥ {target}"
            + f" (failed: {', '.join(failed)})" * bool(failed)
        )
        cost = [spread(found[:1], "seconds"), spread(found[:1], "gb")]
        result = f"{key} {spread(found, key)}"
        rows.append(
            [
                task,
                f"`{preset}`",
                spread(found, "episodes"),
                result,
                met,
                spread(found[:1], "dim"),
                *cost,
            ]
        )
    return rows


def baselines(ledger: Ledger) -> Table:
    rows = [
        [
            "task",
            "measure",
            "VoX",
            "uniform play",
            "PPO",
            "VoX's steps",
            "PPO's steps",
            "uniform α",
            f"`paper`, {PAPER_SECONDS} s in",
        ]
    ]
    for preset, (task, _, key, _) in TASKS.items():
        ours, key = _task(ledger, preset), "success" if key == "success" else "return"
        random = ledger.get(Trial(preset, FIRST_SEED, method="uniform"))
        steps = max(100_000, *(result.get("steps", 0) for result in ours))
        ppo = ledger.get(Trial(preset, FIRST_SEED, method="ppo", steps=steps)) if all(ours) else {}
        task_only = {k: v for k, v in PRESETS[preset].items() if k.startswith(("env", "horizon"))}
        paper = ledger.get(
            Trial("paper", FIRST_SEED, {"env.kwargs": {}, **task_only}, method="cut")
        )
        rows.append(
            [
                task,
                key,
                *(spread(found, key) for found in (ours[:1], [random], [ppo])),
                *(spread(found, "steps") for found in (ours[:1], [ppo])),
                spread(ours[:1], "alpha_uniform"),
                f"{spread([paper], 'layers')} layers, {spread([paper], 'episodes')} episodes",
            ]
        )
    return rows


def paper(ledger: Ledger) -> Table:
    signed = {"env.id": "vox/Signed-v0", "env.kwargs": {}, "features.dim": 4}
    keys = ["episodes", "alpha", "alpha_theorem", "alpha_uniform", "policies", "return"]
    rows = [["task", "episodes", "α", "1/(8Ad)", "uniform α", "policies", "return", "s"]]
    for task, changes in {"lock, H=5, A=4, d=3": {}, "signed MDP, H=5, d=4": signed}.items():
        found = ledger.over_seeds("paper", 2, changes, timed=1)
        rows.append([task, *(spread(found, key) for key in keys), spread(found[:1], "seconds")])
    return rows


def departures(ledger: Ledger) -> Table:
    few = {"spanner.psdp_episodes": 100, "spanner.estvec_episodes": 100, "features.steps": 100}
    fresh = {"spanner.lin_opt": "psdp", "spanner.lin_est": "estvec"}
    rows = [
        [
            "turned off",
            "lock: return",
            "lock: episodes",
            "lake: α",
            "lake: episodes",
            "lake: oracle calls",
        ]
    ]
    for key, value in [("", None), *TO_THE_LETTER.items()]:
        changes = (
            few | ({key: value} if key else {}) | (fresh if key == "spanner.regression" else {})
        )
        lock = ledger.over_seeds("lock25", 3, changes | {"horizon": 10})
        lake = ledger.over_seeds("lake", 3, changes | {"collect.episodes": 300})
        name = f"`{key}={str(value).lower()}`" if key else "nothing"
        lakes = [spread(lake, item) for item in ("alpha", "episodes", "oracle_calls")]
        rows.append([name, spread(lock, "return"), spread(lock, "episodes"), *lakes])
    return rows


def restarts(ledger: Ledger) -> Table:
    rows = [["`spanner.restart`", "oracle calls", "last d"]]
    for restart in (False, True):
        changes = {"horizon": 4, "evaluate.episodes": 0, "spanner.restart": restart}
        found = ledger.over_seeds("doorkey", 1, changes)
        rows.append([str(restart).lower(), spread(found, "oracle_calls"), spread(found, "dim")])
    return rows


def explorers(ledger: Ledger) -> Table:
    rare = {"horizon": 8, "evaluate.floor": 0.005, "evaluate.episodes": 10_000}
    tasks: dict[str, tuple[str, Result]] = {
        "lock": ("lock", {"horizon": 10, "features.dim": 3, "collect.episodes": 3000}),
        "signed": ("signed", rare),
        "lake": ("lake", {"features.dim": 16}),
    }
    variants: dict[str, Result] = {"`vox`": {}, "`vox`, no top-up": {"spanner.top_up": False}}
    variants |= {
        f"`{name}`": {"explorer": name} for name in ("spanrl", "design", "elliptic", "uniform")
    }
    rows = [["task", "explorer", "α", "return", "cover size", "oracle calls", "s"]]
    for task, (preset, changes) in tasks.items():
        for name, variant in variants.items():
            found = ledger.over_seeds(preset, 3, changes | variant, timed=1)
            cells = [spread(found, key) for key in ("alpha", "return", "policies", "oracle_calls")]
            rows.append([task, name, *cells, spread(found[:1], "seconds")])
    return rows


def unseen(ledger: Ledger) -> Table:
    def wrapped(name: str, **kwargs: Any) -> Result:
        return {"env.wrappers": [{"id": f"variations:{name}", "kwargs": kwargs}]}

    tasks = {
        "lock, each number in its own units": wrapped("Disguise", kind="units"),
        "lock, skewed by a random matrix": wrapped("Disguise", kind="skewed"),
        "lock, through a random tanh layer": wrapped("Disguise", kind="warped"),
        "lock, beside 24 loud noise channels": wrapped("Disguise", kind="loud"),
        "lock, with a random sign": wrapped("Disguise", kind="flipped"),
        "lock, noise 0.3": {"env.kwargs": {"noise": 0.3}},
        "FrozenLake-v1 as noisy coordinates": {
            "env.id": "FrozenLake-v1",
            **wrapped("Blur", kind="xy", side=4),
        },
        "CliffWalking-v1, H=14 (best -13)": {"env.id": "CliffWalking-v1", "horizon": 14},
        "a continuous maze, H=24": {"env.id": "variations:Maze-v0", "horizon": 24},
    }
    rows = [["task", "return", "α"]]
    for task, changes in tasks.items():
        found = ledger.over_seeds("lock", 2, changes | {"evaluate.episodes": 300})
        rows.append([task, spread(found, "return"), spread(found, "alpha")])
    return rows


def scaling(ledger: Ledger) -> Table:
    rows = [["preset", "s", "s at 10x", "GB", "GB at 10x"]]
    for preset in ("lock25", "lock100", "signed", "lake"):
        tenfold = {"collect.episodes": 10 * PRESETS[preset]["collect.episodes"]}
        both = [ledger.over_seeds(preset, 1, changes, timed=1) for changes in ({}, tenfold)]
        rows.append(
            [f"`{preset}`", *(spread(found, key) for key in ("seconds", "gb") for found in both)]
        )
    return rows


def workers(ledger: Ledger) -> Table:
    slow = {"env.id": "CliffWalking-v1", "env.wrappers": ["variations:Busy"], "horizon": 8}
    rows = [["backend", "steps/s, 1 worker", "steps/s, 2 workers", "speed-up", "start, s"]]
    for backend in ("processes", "ray"):
        places = [{"rollouts.backend": backend, "rollouts.workers": count} for count in (1, 2)]
        one, two = (
            ledger.get(Trial("lock", FIRST_SEED, slow | p, True, "collecting")) for p in places
        )
        ratio = f"{two['speed'] / one['speed']:.2f}" if one and two else "-"
        rows.append(
            [
                f"`{backend}`",
                spread([one], "speed"),
                spread([two], "speed"),
                ratio,
                spread([two], "start"),
            ]
        )
    return rows


def episodes_to_solve(ledger: Ledger) -> dict[int, list[Result]]:
    """Per horizon and seed, the first budget of a ladder at which the lock is opened."""

    def first(horizon: int, seed: int) -> Result:
        for count in (30, 40, 50, 70, 100, 150):
            changes = {"horizon": horizon, "collect.episodes": count, "evaluate.episodes": 50}
            result = ledger.get(Trial("lock", seed, changes))
            if not result or result["return"] >= 0.98:
                return result
        return {}

    return {h: [first(h, FIRST_SEED + i) for i in range(3)] for h in (10, 25, 50, 100)}


def horizons(ledger: Ledger) -> Table:
    found = episodes_to_solve(ledger)
    rows = [
        [str(h), spread(seeds, "episodes"), f"{sum(map(bool, seeds))} of {len(seeds)}"]
        for h, seeds in found.items()
    ]
    return [["H", "episodes to solve", "seeds solved"], *rows]


TABLES: dict[str, Callable[[Ledger], Table]] = {
    table.__name__: table
    for table in (
        records,
        baselines,
        paper,
        workers,
        scaling,
        explorers,
        departures,
        restarts,
        horizons,
        unseen,
    )
}
