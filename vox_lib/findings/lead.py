"""A finding before it has been played again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.rollouts.replayer import Outcome
from vox_lib.rollouts.sightings import EXAMPLES, Example

KINDS = ("error", "flag", "ending", "match")  # The gravest first.


@dataclass(frozen=True, eq=False)
class Lead:
    kind: str
    label: str
    count: int
    first_step: int
    examples: list[Example]  # The shortest first.
    shows: Callable[[Outcome], bool]
    last_steps: list[tuple[int, Any]]  # At which it showed: an observation's digest, and an action.
    sign: tuple[str, ...] = ()  # Of an error or a flag.


def lead_at(
    kind: str,
    label: str,
    shows: Callable[[Outcome], bool],
    stored: Recording,
    steps: Array,
    played: Array,
) -> Lead:
    """From the stored `steps` that show it. `played` has the run's count of steps at each one."""
    experience = stored.experience
    episodes, firsts = np.unique(experience.episodes[steps], return_index=True)
    steps = steps[firsts]
    is_unseeded = stored.seeds[episodes] < 0
    shortest = steps[np.lexsort((experience.layers[steps], is_unseeded))]
    examples = [example_at(stored, step) for step in shortest[:EXAMPLES].tolist()]
    keys = experience.keys[experience.before[steps]].tolist()
    last_steps = [*zip(keys, experience.actions[steps], strict=True)]
    return Lead(kind, label, len(steps), int(played[steps].min()), examples, shows, last_steps)


def example_at(stored: Recording, step: int) -> Example:
    experience = stored.experience
    episode = experience.episodes[step]
    actions = experience.actions[experience.first_steps[episode] : step + 1]
    before = experience.keys[experience.before[step]]
    return Example(int(stored.seeds[episode]), actions, int(before))
