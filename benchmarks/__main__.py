"""`python -m benchmarks [TABLE ...]`: run the trials, and rewrite their tables in the docs."""

import re
import sys
from statistics import median

from matplotlib.figure import Figure

from benchmarks.ledger import Ledger
from benchmarks.measuring import HERE
from benchmarks.tables import TABLES, Table, episodes_to_solve

DOCS = HERE.parent / "docs"
UNFINISHED = HERE / "unfinished.jsonl"
MUSIK = {25: 73_000, 100: 1_210_000}  # Its authors' budgets, not measured here.


def write_table(name: str, table: Table) -> None:
    rows = [table[0], ["---"] * len(table[0]), *table[1:]]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    page = DOCS / "benchmarks.md"
    marked = re.compile(rf"(<!-- {name} -->\n\n)(?:\|.*\n)*")
    page.write_text(marked.sub(lambda match: match[1] + text, page.read_text("utf-8")), "utf-8")


def draw_horizons(ledger: Ledger) -> None:
    solved = {
        h: [r["episodes"] for r in seeds if r] for h, seeds in episodes_to_solve(ledger).items()
    }
    solved = {h: counts for h, counts in solved.items() if counts}
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axis = figure.subplots()
    axis.loglog(list(MUSIK), list(MUSIK.values()), "s--", color="#777777", label="MusIK's budgets")
    axis.loglog(list(solved), [median(c) for c in solved.values()], color="#1b6ca8", label="VoX")
    for horizon, counts in solved.items():
        axis.loglog([horizon] * len(counts), counts, "o", color="#1b6ca8", alpha=0.5)
    axis.set_xticks(list(solved), [str(h) for h in solved])
    axis.set_xticks([], minor=True)
    axis.set(xlabel="horizon", ylabel="episodes to open the lock")
    axis.legend(frameon=False)
    figure.savefig(DOCS / "episodes.png", dpi=110, metadata={"Software": None})


def main(names: list[str]) -> None:
    if unknown := set(names) - set(TABLES):
        raise SystemExit(f"No table {', '.join(unknown)}. The tables are {', '.join(TABLES)}.")
    ledger = Ledger(UNFINISHED)
    while True:
        tables = {name: TABLES[name](ledger) for name in names}
        if not ledger.catch_up():
            break
    for name, table in tables.items():
        write_table(name, table)
    if "horizons" in names:
        draw_horizons(ledger)
    UNFINISHED.unlink()


if __name__ == "__main__":
    main(sys.argv[1:] or list(TABLES))
