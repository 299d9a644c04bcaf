"""Whether a verdict's remedy helps, when it is followed as it was printed."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

from benchmarks.cells import Table, spread
from benchmarks.held_back_traps import TASKS, Task
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import Result, Trial
from benchmarks.verdicts import GOOD, PITFALLS, codes, share_of_the_way
from vox_lib.settings.editing import parse_assignments
from vox_lib.verdict.exploration import TRY, TRY_EXTENDING

_HELP = 0.1  # Of the way from random play to the best return: what a remedy must add.
_SEEDS = range(FIRST_SEED, FIRST_SEED + 2)
_COLUMNS = (
    "runs",
    "bad",
    "with a warning",
    "its remedy helps",
    "makes it good",
    "false alarms",
)


def remedies(ledger: Ledger) -> Table:
    rows = [["task", "remedy", "return", "after it", "random", "best", "warnings after it"]]
    for name in ("RepeatPreviousEasy, H=51", "ICU-Sepsis-v2, H=20"):
        if result := ledger.get(trial := Trial("lock", FIRST_SEED, PITFALLS[name])):
            mended = _remedied(ledger, trial)
            returns = [spread([run], "return") for run in (result, mended)]
            bounds = [spread([result], key) for key in ("return_random", "best")]
            rows.append([name, f"`{_remedy(result)}`", *returns, *bounds, codes(mended)])
    return rows


def traps(ledger: Ledger) -> Table:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for task in TASKS:
        kind = "chance" if task.has_chance else "neither"
        kind = "a hidden state" if task.has_hidden_state else kind
        for seed in _SEEDS:
            holds = _outcome(ledger, task, seed)
            counts[kind].update(name for name, flag in zip(_COLUMNS, holds, strict=True) if flag)
    rows = [[kind, *(str(count[name]) for name in _COLUMNS)] for kind, count in counts.items()]
    return [["the task has", *_COLUMNS], *rows]


def _outcome(ledger: Ledger, task: type[Task], seed: int) -> tuple[bool, ...]:
    """Whether each column counts this run. Only a bad run with a warning gets its remedy."""
    changes = {"env.id": f"held_back_traps:{task.__name__}", "horizon": task.horizon}
    if not (result := ledger.get(trial := Trial("lock", seed, changes))):
        return (False,) * len(_COLUMNS)
    before = share_of_the_way(result, task.best)
    is_bad = before < GOOD
    is_warned = is_bad and bool(result["warnings"])
    if not is_warned or not (mended := _remedied(ledger, trial)):
        return True, is_bad, is_warned, False, False, bool(result["warnings"]) and not is_bad
    after = share_of_the_way(mended, task.best)
    return True, is_bad, is_warned, after >= min(before + _HELP, GOOD), after >= GOOD, False


def _remedy(result: Result) -> str:
    """As settings."""
    text = "\n".join(result["lines"])
    if total := re.search(rf"{TRY_EXTENDING} (\d+)", text):
        return f"collect.extend_to=[{total[1]}]"
    return text.partition(TRY)[2].partition("\n")[0].strip()


def _remedied(ledger: Ledger, trial: Trial) -> Result:
    changes = dict(parse_assignments(_remedy(ledger.get(trial)).split()))
    return ledger.get(replace(trial, changes=trial.changes | changes))
