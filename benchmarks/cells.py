"""How a table's cell shows the results of several seeds."""

from statistics import mean, median

from benchmarks.ledger import FIRST_SEED
from benchmarks.measuring import Result

Table = list[list[str]]


def number(value: float) -> str:
    if isinstance(value, int) or value >= 100:
        return f"{value:,.0f}"
    return f"{value:.0e}" if 0 < value < 0.001 else f"{value:.{1 if abs(value) >= 2 else 3}f}"


def spread(results: list[Result], key: str) -> str:
    """The median, and the range if there is one."""
    values = sorted(result[key] for result in results if key in result)
    if not values:
        return "-"
    low, high = number(values[0]), number(values[-1])
    return low if low == high else f"{number(median(values))} ({low} to {high})"


def each_seed(results: list[Result], key: str) -> str:
    """The mean, and each seed's."""
    if not all(results):
        return "-"
    values = [result[key] for result in results]
    return number(mean(values)) + f" ({', '.join(map(number, values))})" * (len(values) > 1)


def at_target(results: list[Result], key: str, target: float) -> str:
    if not all(results):
        return "-"
    failed = [str(FIRST_SEED + i) for i, r in enumerate(results) if r.get(key, target) < target]
    named = f" (failed: {', '.join(failed)})" * bool(failed)
    return f"{len(results) - len(failed)} of {len(results)} ≥ {target}{named}"


def models(results: list[Result]) -> str:
    return ", ".join(sorted({result.get("model", "-") for result in results}))


def finished(results: list[Result]) -> str:
    return f"{sum(result.get('finished', 0) for result in results)} of {len(results)}"
