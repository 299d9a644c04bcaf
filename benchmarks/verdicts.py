"""What the verdict says on tasks where a plan can go wrong unnoticed."""

from benchmarks.cells import Table, spread
from benchmarks.ledger import Ledger
from benchmarks.measuring import Result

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


def share_of_the_way(result: Result, best: float) -> float:
    """Of the way from random play to the best return. 0 if there is no such way."""
    random, earned = result["return_random"], result.get("true_return", result["return"])
    return float((earned - random) / (best - random)) if best > random else 0.0
