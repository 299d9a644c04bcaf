"""`python -m benchmarks [TABLE ...]`: run the trials, and rewrite their tables in the docs."""

import re
import sys

from benchmarks.cells import Table
from benchmarks.ledger import Ledger
from benchmarks.measuring import HERE
from benchmarks.tables import TABLES

DOCS = HERE.parent / "docs"
UNFINISHED = HERE / "unfinished.jsonl"


def write_table(name: str, table: Table) -> None:
    rows = [table[0], ["---"] * len(table[0]), *table[1:]]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    page = DOCS / "benchmarks.md"
    marked = re.compile(rf"(<!-- {name} -->\n)\n?(?:(?:\|.*\n)+\n?)?")
    page.write_text(
        marked.sub(lambda match: f"{match[1]}\n{text}\n", page.read_text("utf-8")).rstrip() + "\n",
        "utf-8",
    )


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
    UNFINISHED.unlink()


if __name__ == "__main__":
    main(sys.argv[1:] or list(TABLES))
