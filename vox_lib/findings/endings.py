"""Leads from the stored episodes: rare ways to terminate.

A way is told by what its last step pays, and by a value that only a last observation has.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Ending, Recording
from vox_lib.envs.observations import Layout
from vox_lib.findings.lead import Lead, example_at, lead_at
from vox_lib.rollouts.replayer import Outcome
from vox_lib.rollouts.sightings import OCCASIONS, occasion

_RARE = 1 / 2  # As often as the most usual way, at most. Not to terminate is a way too.
_MOST_LISTED = 5  # The rarest. A task with more has pits or goals all over.
_CLEAR_GAP = 1 / 3  # Of the last rewards' range. Two signs with less between them are one spread.
_MOST_KINDS = 16  # Whole numbers in a column of kinds. With more, it counts or measures.
_MOST_CODES = 3  # Each such value of a column is a way. More are the squares of a goal or a pit.
_MOST_LIMITS = 6  # That together explain every ending. More would do so by chance.
_SAME_LENGTH = 8  # If so many episodes are the longest, and all terminate, the task is out of time.
_PAYS = {-1: "a negative reward", 0: "no reward", 1: "a positive reward"}


class _Condition(NamedTuple):
    """No episode has gone on from an observation that meets it."""

    text: str
    holds: Callable[[Array], Array]  # For each row of the columns that are looked at.
    is_limit: bool


@dataclass(frozen=True, eq=False)
class _Way:
    signs: list[int]  # Of its last reward. Empty for any.
    condition: _Condition | None
    others: list[_Condition]  # Those of other ways, which must not hold.

    def holds(self, rows: Array, rewards: Array) -> Array:
        met = np.isin(np.sign(rewards), self.signs or [*_PAYS])
        for other in self.others:
            met &= ~other.holds(rows)
        return np.asarray(met & self.condition.holds(rows)) if self.condition else met

    @property
    def label(self) -> str:
        parts = [" or ".join(_PAYS[sign] for sign in self.signs)] if self.signs else []
        parts += [self.condition.text] if self.condition else []
        return "terminates" + (f" with {' and '.join(parts)}" if parts else ", which is rare")


def endings(
    stored: Recording,
    played: Array,
    layout: Layout,
    flags: list[Lead],
    explained: set[int],
    random: Recording | None,
) -> list[Lead]:
    """An ending that always comes with one of the `flags` is that finding.

    An explorer learns to avoid a usual ending, so any episodes of `random` play are asked too.
    """
    experience, steps = stored.experience, _last_steps(stored)
    if not len(steps):
        return []
    fields = [own for leaf, own in layout.fields if len(leaf["shape"]) <= 1]  # No grid or image.
    columns = np.r_[tuple(fields)] if fields else np.zeros(0, int)
    table = experience.columns(columns).astype(float)
    rows, rewards = table[experience.after[steps]], stored.rewards[steps]
    running = table[np.unique(experience.before)]
    conditions = [*_conditions(rows, running, columns, layout)]
    ways = [
        way
        for signs in _by_reward(rewards)
        for way in _ways(signs, conditions, rows, rewards, len(stored.seeds))
    ]
    own_steps = [steps[way.holds(rows, rewards)] for way in ways]
    usual = max(len(stored.seeds) - len(steps), *map(len, own_steps))

    def shows(way: _Way, outcome: Outcome) -> bool:
        if not outcome.terminated or any(flag.shows(outcome) for flag in flags):
            return False
        return bool(way.holds(outcome.values[None, columns], np.array([outcome.reward]))[0])

    leads = []
    for way, own in zip(ways, own_steps, strict=True):
        is_rare = len(own) <= _RARE * usual and not (random and _is_usual(way, random, columns))
        if is_rare and len(own := _unexplained(stored, own, explained)):
            leads.append(lead_at("ending", way.label, partial(shows, way), stored, own, played))
    return sorted(leads, key=lambda lead: lead.count)[:_MOST_LISTED]


def _is_usual(way: _Way, played: Recording, columns: Array) -> bool:
    experience, steps = played.experience, _last_steps(played)
    rows = experience.columns(columns)[experience.after[steps]].astype(float)
    return bool(way.holds(rows, played.rewards[steps]).sum() > _RARE * len(played.seeds))


def _last_steps(stored: Recording) -> Array:
    experience = stored.experience
    steps, longest = np.flatnonzero(experience.terminated), experience.lengths.max(initial=0)
    at_the_end = experience.endings[experience.lengths == longest]
    if len(at_the_end) >= _SAME_LENGTH and (at_the_end == Ending.TERMINATED).all():
        return np.asarray(steps[experience.layers[steps] < longest])
    return steps


def _unexplained(stored: Recording, steps: Array, explained: set[int]) -> Array:
    """Only a flag's first occasions are known, so only the first steps can be cleared."""
    examples = (example_at(stored, step) for step in steps[:OCCASIONS].tolist())
    is_own = np.array([occasion(item.seed, item.actions) not in explained for item in examples])
    return np.r_[steps[:OCCASIONS][is_own], steps[OCCASIONS:]] if is_own.any() else steps[:0]


def _by_reward(rewards: Array) -> list[list[int]]:
    amounts = np.unique(rewards)
    is_cut = (np.diff(np.sign(amounts)) > 0) & (np.diff(amounts) > _CLEAR_GAP * np.ptp(amounts))
    groups = np.split(np.sign(amounts).astype(int), np.flatnonzero(is_cut) + 1)
    return [np.unique(group).tolist() for group in groups] if len(groups) > 1 else [[]]


def _conditions(
    rows: Array, running: Array, columns: Array, layout: Layout
) -> Iterator[_Condition]:
    for place, column in enumerate(columns.tolist()):
        name = layout.name_of(column).partition(" (column")[0]
        last, usual = rows[:, place], np.unique(running[:, place])
        is_whole = not (usual % 1).any() and not (last % 1).any()
        if layout.categorical[column] or (is_whole and len(usual) <= _MOST_KINDS):
            codes = np.setdiff1d(last, usual)
            for own in codes[:, None] if len(codes) <= _MOST_CODES else [codes]:
                shown = ", ".join(f"{code:.0f}" for code in own[:_MOST_KINDS])
                text = f"{name}={shown}" if len(own) == 1 else f"{name} among {shown}"
                yield _Condition(text, partial(_is_among, place, own), False)
        else:
            yield _Condition(
                f"{name} above {usual[-1]:.3g}", partial(_is_past, place, usual[-1], 1), True
            )
            yield _Condition(
                f"{name} below {usual[0]:.3g}", partial(_is_past, place, usual[0], -1), True
            )


def _is_among(place: int, codes: Array, rows: Array) -> Array:
    return np.isin(rows[:, place], codes)


def _is_past(place: int, limit: float, side: int, rows: Array) -> Array:
    return np.asarray(side * (rows[:, place] - limit) > 0)


def _ways(
    signs: list[int], conditions: list[_Condition], rows: Array, rewards: Array, episodes: int
) -> list[_Way]:
    """A last observation is often the most extreme by chance. So limits must explain them all.

    The few endings of a rare way may be explained by chance too, so there one limit must do it.
    """
    rows = rows[_Way(signs, None, []).holds(rows, rewards)]
    chosen, is_whole = _covering(conditions, rows)
    most = _MOST_LIMITS if len(rows) > _RARE * (episodes - len(rows)) else 1
    if not is_whole or sum(condition.is_limit for condition in chosen) > most:
        chosen, _ = _covering([item for item in conditions if not item.is_limit], rows)
    return [_Way(signs, own, chosen[:place]) for place, own in enumerate([*chosen, None])]


def _covering(conditions: list[_Condition], rows: Array) -> tuple[list[_Condition], bool]:
    """Greedily, the one that most of the remaining rows meet; and whether they leave none."""
    met = np.array([item.holds(rows) for item in conditions]).reshape(len(conditions), len(rows))
    chosen = []
    while met.any():
        chosen.append(conditions[best := int(met.sum(axis=1).argmax())])
        met = met[:, ~met[best]]
    return chosen, not met.shape[1]
