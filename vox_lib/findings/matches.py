"""A lead from a condition of the user's on the stored observations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.envs.observations import Layout
from vox_lib.errors import VoxError
from vox_lib.findings.lead import Lead, lead_at
from vox_lib.rollouts.replayer import Outcome
from vox_lib.rollouts.sightings import EXAMPLES, Example
from vox_lib.user_code.calling import users_code

Where = Callable[[Any], Any]
_NUMBERS_AT_ONCE = 10_000_000  # Of observations, which bounds memory.


def match(where: Where, stored: Recording, played: Array, layout: Layout) -> Lead | None:
    experience, at_once = stored.experience, max(_NUMBERS_AT_ONCE // layout.size, 1)
    pieces = (slice(i, i + at_once) for i in range(0, len(experience.keys), at_once))
    parts = [_asked(where, experience.values(piece), layout) for piece in pieces]
    if not parts or not (is_met := np.concatenate(parts))[experience.visits].any():
        return None

    def shows(outcome: Outcome) -> bool:
        return not outcome.fault and bool(_asked(where, outcome.values[None], layout)[0])

    label = f"{getattr(where, '__name__', 'where').replace('<lambda>', 'where')} holds"
    at_start = np.flatnonzero(is_met[experience.visits[experience.first_visits]])
    steps = np.flatnonzero(is_met[experience.after])
    if not len(at_start):
        return lead_at("match", label, shows, stored, steps, played)
    examples = [Example(int(seed), experience.actions[:0], 0) for seed in stored.seeds[at_start]]
    count = len(np.union1d(at_start, experience.episodes[steps]))
    first = min([np.r_[0, played][experience.first_steps[at_start[0]]], *played[steps]])
    return Lead("match", label, count, int(first), examples[:EXAMPLES], shows, [])


def _asked(where: Where, rows: Array, layout: Layout) -> Array:
    with users_code("`where`"):
        answers = np.asarray(where(layout.unpack(rows)))
    if answers.size != len(rows) or answers.dtype.kind not in "biu":
        raise VoxError(
            f"`where` got a batch of {len(rows)} observations, and returned {answers.dtype} of "
            f"shape {answers.shape}. It must return one truth value for each."
        )
    return answers.ravel().astype(bool)
