"""Whether earlier steps reveal what an observation hides."""

import numpy as np

from vox_lib.arrays import Array, places_in, renumber
from vox_lib.experience import Experience

_LONGEST = 3  # Steps. Longer histories seldom repeat, so counts cannot judge them.
_FEWEST_ERRORS = 20  # Without history. Chance alone would not let a history mend nearly all.
# The share of those errors that a history may leave. A partial view of a maze is made a little
# more predictable by any history, but a policy gains less from that than the inputs cost it.
_MOST_LEFT = 0.1


def helpful_history(experience: Experience) -> int:
    """The fewest earlier steps that make the next observation predictable, or 0 if none do.

    Each episode's steps are predicted by the commonest outcome in the other half of the episodes.
    A history must beat both the observation alone, and the observation with its layer.
    """
    if not len(experience):
        return 0
    pairs = renumber(experience.before * (experience.actions.max() + 1) + experience.actions)
    outcomes = renumber(2 * experience.after + experience.ends)
    halves = experience.episodes % 2 == 0
    plain = _predicted(pairs, outcomes, halves)
    if np.sum((plain >= 0) & (plain != outcomes)) < _FEWEST_ERRORS:
        return 0
    timed = _predicted(_joined(pairs, experience.layers), outcomes, halves)
    timed, contexts = np.where(timed >= 0, timed, plain), pairs
    for length in range(1, _LONGEST + 1):
        earlier = np.where(experience.layers > length, np.roll(pairs, length) + 1, 0)
        contexts = _joined(contexts, earlier)
        predicted = _predicted(contexts, outcomes, halves)
        known = predicted >= 0
        errors = [np.sum((guess != outcomes)[known]) for guess in (plain, timed, predicted)]
        without = min(errors[:2])
        if without >= _FEWEST_ERRORS and errors[2] <= _MOST_LEFT * without:
            return length
    return 0


def _joined(first: Array, second: Array) -> Array:
    return renumber(first * (second.max() + 1) + second)


def _predicted(contexts: Array, outcomes: Array, halves: Array) -> Array:
    """Each step's commonest outcome in the other half; -1 if that half lacks its context."""
    predicted, span = np.full(len(contexts), -1), outcomes.max() + 1
    for half in (halves, ~halves):
        entries, counts = np.unique(contexts[half] * span + outcomes[half], return_counts=True)
        entries = entries[np.lexsort((-counts, entries // span))]
        known, first = np.unique(entries // span, return_index=True)
        commonest = np.r_[entries[first] % span, -1]
        predicted[~half] = commonest[places_in(known, contexts[~half])]
    return predicted
