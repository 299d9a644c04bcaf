"""The tables of docs/benchmarks.md, each a function from the ledger to its rows."""

from collections.abc import Callable

from benchmarks import bugs, comparison, covers, defaults, remedies, simulators, unlisted, verdicts
from benchmarks.cells import Table, number, spread
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import Result, Trial
from vox_lib.settings.presets import TO_THE_LETTER


def starts(ledger: Ledger) -> Table:
    rows = [["task", "learner", "total steps", "from ordinary starts", "from `CoverStarts`"]]
    tasks: dict[str, tuple[str, Result, int]] = {
        "lock, H=8, A=4": ("PPO", {"env.kwargs": {"actions": 4}}, 60_000),
        "deep sea, N=14": (
            "DQN",
            {"env.id": "tasks:DeepSea-v0", "horizon": 14, "env.kwargs": {"size": 14}},
            80_000,
        ),
        "DoorKey-8x8": ("PPO", unlisted.minigrid("DoorKey-8x8-v0", 100, 100_000), 300_000),
    }
    for name, (learner, changes, steps) in tasks.items():
        # The first seed was seen as the tasks were chosen. DoorKey's are long, so it has one.
        seeds = range(FIRST_SEED + 1, FIRST_SEED + (2 if "DoorKey" in name else 3))
        found = (
            [ledger.get(Trial("lock", seed, changes, False, way, steps)) for seed in seeds]
            for way in (f"{learner} from starts", f"{learner} from covers")
        )
        rows.append([name, learner, f"{steps:,}", *(spread(item, "return") for item in found)])
    return rows


def runners(ledger: Ledger) -> Table:
    found = ledger.get(Trial("lock", FIRST_SEED, {}, True, "runners"))
    ratio = f"{found['dvc'] / found['vox']:.1f}" if found else "-"
    seconds = [spread([found], key) for key in ("dvc", "vox")]
    return [["task", "`dvc repro`, s", "`vox run`, s", "ratio"], ["lock, H=8", *seconds, ratio]]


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
        lock = ledger.over_seeds("lock25", 1, changes | {"horizon": 10})
        lake = ledger.over_seeds("lake", 1, changes | {"collect.episodes": 300})
        name = f"`{key}={str(value).lower()}`" if key else "nothing"
        lakes = [spread(lake, item) for item in ("alpha", "episodes", "oracle_calls")]
        rows.append([name, spread(lock, "return"), spread(lock, "episodes"), *lakes])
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
    rows = [["task", "explorer", "α", "return", "cover size", "oracle calls"]]
    for task, (preset, changes) in tasks.items():
        for name, variant in variants.items():
            found = ledger.over_seeds(preset, 1, changes | variant)
            cells = [spread(found, key) for key in ("alpha", "return", "policies", "oracle_calls")]
            rows.append([task, name, *cells])
    return rows


def waiting(ledger: Ledger) -> Table:
    task: Result = {"env.id": "MountainCar-v0", "horizon": 100, "collect.stride": 10}
    task |= {"collect.max_steps": 40_000, "evaluate.episodes": 0}
    rows = [["where", "no wait, s", "2 ms a step, s", "added, s", "cut by", "same bytes"]]
    places: dict[str, Result] = {
        "`inline`": {},
        "4 `processes`": {"rollouts.backend": "processes", "rollouts.workers": 4},
    }
    inline: Result = {}
    for name, place in places.items():
        wrappers = ([{"id": "variations:Waiting", "kwargs": {"seconds": s}}] for s in (0, 0.002))
        quick, slow = (
            ledger.get(Trial("lock", FIRST_SEED, task | place | {"env.wrappers": wrapped}, True))
            for wrapped in wrappers
        )
        if quick and slow:
            added = slow["seconds"] - quick["seconds"]
            inline = inline or slow | {"added": added}
            seconds = map(number, (quick["seconds"], slow["seconds"], added))
            same = "yes" if slow["digest"] == inline["digest"] else "no"
            rows.append([name, *seconds, f"{inline['added'] / added:.2f}", same])
    return rows


TABLES: dict[str, Callable[[Ledger], Table]] = {
    table.__name__: table
    for table in (
        simulators.simulators,
        simulators.held_back_simulators,
        unlisted.unlisted,
        unlisted.held_back,
        unlisted.extended,
        covers.network_parts,
        bugs.bugs,
        defaults.outside,
        comparison.peers,
        comparison.peer_times,
        comparison.five_rewards,
        defaults.slippery,
        defaults.rich,
        defaults.smooth_sizes,
        defaults.paper,
        defaults.parts,
        explorers,
        departures,
        starts,
        runners,
        waiting,
        verdicts.pitfalls,
        remedies.remedies,
        remedies.traps,
    )
}
