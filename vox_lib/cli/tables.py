"""What the commands found, laid out for reading."""

import json
from collections.abc import Callable, Iterable
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from vox_lib.cli.terminal import emit, plain, say
from vox_lib.report.page import columns_for, number
from vox_lib.verdict.findings import finding_line

Found = dict[str, Any]
_VALUES_SHOWN = 8  # A dataset with more would not fit beside its description.
_PIPED_WIDTH = 160  # Columns, where there is no terminal. Rich's default of 80 would fold the rows.


def show(found: Any, layout: Callable[[Any], None], as_json: bool) -> None:
    if as_json:
        emit(json.dumps(found, indent=2))
    else:
        layout(found)


def pairs(found: Found) -> None:
    width = max(map(len, found), default=0)
    for key, value in found.items():
        shown = json.dumps(value) if isinstance(value, dict | list) else number(value)
        say(f"{key:<{width}}  {shown}")


def run(found: Found) -> None:
    say(f"{found['environment']}, horizon {found['horizon']}, seed {found['seed']}")
    columns = {"layer": "layer", "state": "state", **columns_for(found["layers"])}
    _table(columns.values(), ([number(row[key]) for key in columns] for row in found["layers"]))
    pairs(found["metrics"])
    if found["problem"]:
        say(found["problem"])
    if found["verdict"]:
        say("\n".join(found["verdict"]["lines"]))
    elif lost := found["lost"]:
        say(f"Layer {lost['layer']} looks lost: {lost['sign']}. {lost['advice']}")
    elif not found["problem"]:
        say("This run is in format 1, which does not record what is still untried.")


def layer(found: Found) -> None:
    pairs({key: value for key, value in found.items() if key != "files"})
    for kind, about in found["files"].items():
        say(f"\n{kind}.h5")
        _datasets(about["datasets"])


def file(found: Found) -> None:
    pairs(found["attributes"])
    _datasets(found["datasets"])


def checked(found: Found) -> None:
    say(f"Environment   {found['environment']}")
    say(f"Observations  {found['observation_space']}: {found['observation_size']:,} numbers")
    count = "played as they are" if found["actions"] is None else f"{found['actions']:,} in all"
    say(f"Actions       {found['action_space']}: {count}")
    say(f"Speed         {found['steps_per_second']:,} steps a second in one process")
    episodes = "as many" if found["episodes"] is None else f"{found['episodes']:,}"
    episodes += " episodes" + " as it takes" * (found["episodes"] is None)
    say(f"Cost          {episodes}, and up to {found['steps']:,} steps")
    play = f"{found['seconds_of_play']:,} s of play and {found['seconds_of_evaluation']:,} s"
    say(f"Time          roughly {found['seconds']:,} s, with {play} of evaluation")
    say(f"Memory        about {found['memory_gb']} GB")
    for warning in found["warnings"]:
        say(f"Warning: {warning}")


def findings(listed: list[Found]) -> None:
    for place, found in enumerate(listed, 1):
        say(finding_line(place, found | {"actions": len(found["actions"])}))
        say(f"   first met after {found['first_step']:,} steps")
        say(f"   seed {found['seed']}, actions {found['actions']}")
    if not listed:
        say("No findings: no error, no rare truth value or text in `info`, and no rare ending.")


def replayed(found: Found) -> None:
    say(f"{found['kind']}: {found['label']}, from seed {found['seed']}")
    rows = ([str(step), *cells] for step, cells in enumerate(found["steps"]))
    _table(["step", "action", "observation", "reward", ""], rows, "left")
    if found["error"]:
        say(found["error"])
    say("It showed again." if found["is_shown"] else "It did not show this time.")


def budget(found: Found) -> None:
    pairs({key: f"{value:.6g}" for key, value in found.items()})


def _datasets(datasets: Found) -> None:
    rows = []
    for name, about in datasets.items():
        values = about.get("values", [])
        flat = values and len(about["shape"]) == 1 and len(values) <= _VALUES_SHOWN
        shown = f" [{', '.join(map(number, values))}]" if flat else ""
        rows.append(
            [name, str(tuple(about["shape"])), about["dtype"], about["description"] + shown]
        )
    _table(["dataset", "shape", "dtype", "holds"], rows, "left")


def _table(headers: Iterable[str], rows: Iterable[list[str]], justify: Any = "right") -> None:
    table = Table(box=None, pad_edge=False)
    for header in headers:
        table.add_column(header, justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console = Console()
    console.width = console.width if console.is_terminal else _PIPED_WIDTH
    console.print(table)
