"""Whether a task has too many states to list, so that a model must generalise between them.

It is told from the first thousand steps or so, and never from the cap: a group that could not be
finished must not play the steps of the others.
"""

import numpy as np

from vox_lib.data.arrays import Array, renumber
from vox_lib.data.experience import Experience
from vox_lib.data.frames import has_shades
from vox_lib.models.select.kind_of_state import FEW_OBSERVATIONS, Diagnosis

# The chance that a number moves less in a step than it differs from that of a random other step.
# Fresh noise gives 0.5, and two clusters that episodes stay in at most 0.75.
_PERSISTENT = 0.78
_PLANE = 2  # Numbers. Cells fill a plane finely, and plan better there than a network does.
_SAMPLE = 500  # Steps or observations, which give a share to within 0.05.
_FEW_PICTURES = 16  # Enough to see whether an image has shades.
_LISTABLE = 100_000  # Combinations of the columns' values. A table of so many is within reach.
_RECOMBINED = 0.25  # Of new observations. It is 0 if each has a column of its own, as one-hots do.
_FEWEST_SURPRISES = 10  # Fewer may come from one rare accident.
_SURPRISING = 0.02  # Of retries. A path of 50 steps then fails more often than it works.
_MANY_STARTS = 100  # If they share no state, each needs a table of its own.
_STARTS_SEEN = 36  # Episodes. Among so many, that number shows even if three of them meet.
_UNSEEN_MEETINGS = 3  # Added to a count of meetings, for a bound that holds 19 times in 20.
# The share of recent steps that found a new state. From here on, untried pairs pile up faster than
# they are tried.
_BRANCHING = 0.5


def too_many_to_list(diagnosis: Diagnosis, stride: int) -> bool:
    experience, kind = diagnosis.experience, diagnosis.kind
    if diagnosis.spaces.observations.size <= _PLANE:
        return False
    if kind == "continuous":
        return True
    if diagnosis.spaces.observations.images and kind != "exact" and moves_little(experience):
        return True  # Pictures of a moving scene. Any clusters among them are only its regions.
    if kind is None:
        # Layers that see like observations may still differ. With a stride they are taken not to.
        return diagnosis.recurs and (stride > 1 or moves_little(experience))
    if kind == "clusters":
        return False
    is_large = len(experience.keys) > FEW_OBSERVATIONS
    if _shows_pictures(diagnosis) and (
        _starts_apart(experience) or (is_large and _branches(experience))
    ):
        return True  # A convolution generalises between pictures, whatever they are made of.
    keeps_growing = is_large and (_has_chance(experience) or _branches(experience))
    return (keeps_growing or _starts_apart(experience)) and _is_made_of_parts(experience)


def starts_wanted(diagnosis: Diagnosis) -> int:
    """More episodes, however short, that would tell whether the starts are too many."""
    experience = diagnosis.experience
    if diagnosis.kind != "exact" or diagnosis.spaces.observations.size <= _PLANE:
        return 0
    return 0 if _meetings(experience) > 1 else max(_STARTS_SEEN - len(experience.lengths), 0)


def moves_little(experience: Experience) -> bool:
    """Whether the next observation is this one moved a little, as in a physical system."""
    steps, others = np.random.default_rng(0).integers(len(experience), size=(2, _SAMPLE))
    before = experience.values(experience.before[steps]).astype(np.float32)
    moved, apart = (
        np.abs(experience.values(experience.after[s]) - before) for s in (steps, others)
    )
    return bool(np.sum(moved < apart) >= _PERSISTENT * max(np.sum(moved != apart), 1))


def _shows_pictures(diagnosis: Diagnosis) -> bool:
    newest = diagnosis.experience.values(diagnosis.experience.visits[-_FEW_PICTURES:])
    return any(
        has_shades(newest[:, image.columns]) for image in diagnosis.spaces.observations.images
    )


def _has_chance(experience: Experience) -> bool:
    """Whether retries of a pair lead somewhere else, by chance or by what a view hides."""
    pairs = renumber(experience.before * (experience.actions.max() + 1) + experience.actions)
    outcomes = len(np.unique(pairs * len(experience.keys) + experience.after))
    retries, surprises = len(pairs) - (pairs.max() + 1), outcomes - (pairs.max() + 1)
    return bool(surprises >= max(_FEWEST_SURPRISES, _SURPRISING * retries))


def _starts_apart(experience: Experience) -> bool:
    """Whether episodes seldom start where an earlier one has been, as with a new maze each time."""
    count, meetings = len(experience.lengths), _meetings(experience)
    starts_at_least = count * (count - 1) / 2 / (meetings + _UNSEEN_MEETINGS)  # As for birthdays.
    return meetings < count / 2 and starts_at_least >= _MANY_STARTS


def _meetings(experience: Experience) -> int:
    """The episodes that start where an earlier one has been."""
    return int(np.sum(~_first_visits(experience)[experience.first_visits]))


def _branches(experience: Experience) -> bool:
    first = _first_visits(experience)
    return bool(first[len(first) // 2 :].mean() >= _BRANCHING)


def _first_visits(experience: Experience) -> Array:
    first = np.zeros(len(experience.visits), dtype=bool)
    first[np.unique(experience.visits, return_index=True)[1]] = True
    return first


def _is_made_of_parts(experience: Experience) -> bool:
    """Whether new observations recombine the values of earlier ones, in very many possible ways.

    If they do not, a network has nothing to generalise by.
    """
    found = experience.visits[_first_visits(experience)]
    earlier, newest = np.split(found, [len(found) * 4 // 5])
    known = np.sort(experience.values(earlier[:: len(earlier) // (4 * _SAMPLE) + 1]), axis=0)
    new = experience.values(newest[-_SAMPLE:])
    recombined = np.all((known[0] <= new) & (new <= known[-1]), axis=1)
    values_per_column = 1 + np.sum(known[1:] != known[:-1], axis=0)
    is_vast = np.log(values_per_column).sum() > np.log(_LISTABLE)
    return bool(is_vast and recombined.mean() >= _RECOMBINED)
