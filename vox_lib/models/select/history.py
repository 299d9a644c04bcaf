"""Whether earlier steps reveal what an observation hides, as `features.history: auto` asks."""

from vox_lib.data.arrays import joint_labels
from vox_lib.data.experience import Experience
from vox_lib.stats.time_and_history import HistoryGain, LabelledSteps, TimeAndHistory

_LONGEST = 3  # Steps. Every `learn` asks, and a search further back would slow it.
# The share of the held-out loss that a history must remove. A partial view of a maze is made a
# little more predictable by any history, but a policy gains less from that than the inputs cost it.
_LEAST_SHARE = 0.8


def helpful_history(experience: Experience) -> int:
    """The earlier steps that make the next observation predictable, or 0 if none do."""
    past = history_gain(experience)
    return past.steps if past and past.share >= _LEAST_SHARE else 0


def history_gain(experience: Experience, seen: int = 0) -> HistoryGain | None:
    """What steps before the last `seen` tell of the next observation, if clearly anything."""
    if not len(experience):
        return None
    steps = LabelledSteps(experience.before, experience.action_labels, experience.layers)
    outcomes = joint_labels(experience.after, experience.ends)
    return TimeAndHistory(steps, outcomes, seen, seen + _LONGEST).best_history
