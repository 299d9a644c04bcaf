"""Leads from a run's tally: every error, and each rare truth value or text of `info`."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from vox_lib.data.experience import Experience
from vox_lib.envs.signs import ERROR, TEXT, Sign, mark_with
from vox_lib.findings.lead import Lead
from vox_lib.rollouts.replayer import Outcome
from vox_lib.rollouts.sightings import NO_SEED, Example, Sighting, Tally

_RARE = 1 / 2  # Of the episodes. An explorer comes back to what is rare, so the bar is low.
_WORDED = 5  # The length of a sign that names a text but for its amounts. That is one bug.
_MOST_OF_A_KEY = 8  # The rarest. So one talkative key leaves room for the others.


def errors(tally: Tally, stored: Experience, horizon: int) -> list[Lead]:
    """Past the horizon, one that no episode outlived is how the task ends, and is no bug."""
    leads, longest = [], max(horizon, stored.lengths.max(initial=0))
    for sign, seen in tally.sightings.items():
        if sign[0] == ERROR and len(seen.examples[0].actions) <= longest:
            examples = seen.examples
            if examples[0].seed == NO_SEED:
                examples = _never_survived(examples, stored) or examples
            leads.append(_lead("error", sign, seen, examples))
    return leads


def flags(tally: Tally) -> tuple[list[Lead], set[int]]:
    """Also their occasions. One that only comes together with others is not listed again."""
    widest = [sign for sign in tally.sightings if len(sign) == 2]
    signs = [rare for sign in widest for rare in _rare_under(sign, tally)]
    signs.sort(key=lambda sign: (sign[0] != TEXT, tally.sightings[sign].count))  # A text says more.
    leads: list[Lead] = []
    explained: set[int] = set()
    listed: Counter[str] = Counter()
    for sign in signs:
        seen = tally.sightings[sign]
        if not explained.issuperset(seen.occasions) and listed[sign[1]] < _MOST_OF_A_KEY:
            leads.append(_lead("flag", sign, seen, seen.examples))
            listed[sign[1]] += 1
        explained.update(seen.occasions)
    return leads, explained


def _rare_under(sign: Sign, tally: Tally) -> Iterator[Sign]:
    """A flood counts as one. A common text is looked into, since "status 500" may be rare."""
    is_rare, finer = tally.sightings[sign].count < _RARE * tally.episodes, tally.finer.get(sign, [])
    if is_rare and (len(sign) == _WORDED or not finer):
        yield sign
        return
    for own in finer:
        yield from _rare_under(own, tally)


def _lead(kind: str, sign: Sign, seen: Sighting, examples: list[Example]) -> Lead:
    last_steps = [(item.before, item.actions[-1]) for item in examples if len(item.actions)]
    shows = partial(is_shown, sign)
    return Lead(kind, seen.label, seen.count, seen.first_step, examples, shows, last_steps, sign)


def is_shown(sign: Sign, outcome: Outcome) -> bool:
    if sign[0] == ERROR:
        return outcome.fault is not None and outcome.fault.sign == sign
    return mark_with(sign, outcome.info) is not None


def _never_survived(suspects: list[Example], stored: Experience) -> list[Example]:
    """Those of a vector form's episodes whose last step is not among the stored ones."""

    def has_survived(suspect: Example) -> bool:
        taken = stored.actions[befores == suspect.before]
        return any((action == suspect.actions[-1]).all() for action in taken)

    befores = stored.keys[stored.before]
    return [suspect for suspect in suspects if len(suspect.actions) and not has_survived(suspect)]
