"""A run's findings in words. Each is as evaluation.h5 lists it, with the number of its actions."""

from typing import Any

_MOST_LINES = 5  # The verdict must stay short. `vox findings` has them all.
_REPLAYED = {True: "", False: "; it did not repeat", None: "; not replayed"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def finding_line(number: int, found: dict[str, Any]) -> str:
    sizes = f"met in {counted(found['count'], 'episode')}; {counted(found['actions'], 'action')}"
    return f"{number}. {found['kind']}: {found['label']} [{sizes}{_REPLAYED[found['repeats']]}]"


def finding_lines(listed: list[dict[str, Any]]) -> list[str]:
    if not listed:
        return []
    lines = [finding_line(number, found) for number, found in enumerate(listed[:_MOST_LINES], 1)]
    how = "`vox findings` lists each with its seed and actions, and `vox replay NUMBER` plays one."
    return [f"{counted(len(listed), 'finding')} in the simulator:", *lines, how]
