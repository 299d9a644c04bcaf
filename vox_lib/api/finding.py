"""A finding as users get it."""

from dataclasses import dataclass
from typing import Any

from vox_lib.envs.actions import Actions
from vox_lib.findings.reproducer import Reproducer


@dataclass(frozen=True)
class Finding:
    """`env.reset(seed=seed)` and then the `actions` show it, at the last one."""

    kind: str  # error, flag, ending or match.
    label: str
    count: int  # The episodes in which it was met.
    first_step: int  # The steps that the run had played at the first.
    seed: int
    actions: list[Any]  # Each as `step` takes it.
    repeats: bool | None  # Whether a replay showed it again. None if none was made.


def finding_of(found: Reproducer, space: Actions) -> Finding:
    fields = found.plain(space)
    fields["actions"] = [*map(space.single, found.actions)]
    return Finding(**fields)
