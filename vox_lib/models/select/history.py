"""Whether earlier steps reveal what an observation hides, as `features.history: auto` asks."""

from vox_lib.data.arrays import joint_labels
from vox_lib.data.experience import Experience
from vox_lib.stats.time_and_history import LabelledSteps, TimeAndHistory

_LONGEST = 3  # Steps. Every `learn` asks, and a search further back would slow it.
# The share of the held-out loss that a history must remove. A partial view of a maze is made a
# little more predictable by any history, but a policy gains less from that than the inputs cost it.
_LEAST_SHARE = 0.8


def helpful_history(experience: Experience) -> int:
    """The earlier steps that make the next observation predictable, or 0 if none do."""
    if not len(experience):
        return 0
    steps = LabelledSteps(experience.before, experience.actions, experience.layers)
    outcomes = joint_labels(experience.after, experience.ends)
    past = TimeAndHistory(steps, outcomes, longest=_LONGEST).best_history
    return past.steps if past and past.share >= _LEAST_SHARE else 0
