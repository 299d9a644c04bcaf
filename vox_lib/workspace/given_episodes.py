"""Taking in `collect.datasets`, and testing them against the simulator."""

from dataclasses import replace

import numpy as np

from vox_lib.artifacts.datasets import Dataset
from vox_lib.data.arrays import Array, joint_labels, renumber
from vox_lib.data.experience import Ending, Experience, Recording
from vox_lib.stats.independence import depends
from vox_lib.workspace import replays
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

# Of a dataset: enough for every step of a small task. A slow simulator still plays them soon.
_EPISODES, _STEPS = 12, 300
PAYS_OTHERWISE = (
    "The rewards in collect.datasets contradict the simulator's, and this plan goes by both. "
    "Plan for a reward function of your own, or take the dataset out."
)
_OTHER_SEEDS = 3  # Each episode's actions are also played from so many, to show what chance does.


def given_episodes(workspace: Workspace) -> tuple[Recording, list[str]]:
    """Those of the datasets that the simulator bears out, and a sentence for each other one."""
    about, kept, left_out = workspace.store.description, [], []
    for place, name in enumerate(workspace.settings.collect.datasets, 1):
        dataset = Dataset.find(name, workspace.root)
        episodes = dataset.read(about.environment.spaces)
        if found := _contradiction(workspace, episodes):
            left_out.append(f"Dataset {place} contradicts the simulator, and is left out: {found}.")
            workspace.say(f"Notice: collect.datasets lists {name!r}. {left_out[-1]}")
            continue
        kept.append(episodes)
        if dataset.recipe not in (None, about.environment.recipe):
            workspace.say(
                f"Notice: collect.datasets lists {name!r}, which was played with other `env` "
                "settings. A short test found no difference, but its steps may still contradict "
                "this simulator. Take it out if the task is another."
            )
    joined = Recording.join(kept or [about.environment.spaces.no_episodes()])
    # Their seeds go, so that no later check takes them for this run's own episodes.
    return replace(joined, seeds=np.full(len(joined.seeds), -1)), left_out


def pays_otherwise(experience: Experience, rewards: Array, given_steps: int) -> bool:
    """Whether the first steps, the datasets', pay unlike the played ones with the same outcome.

    A reward may depend on the layer, so only steps of the same layer are compared.
    """
    if not given_steps:
        return False
    pairs = joint_labels(experience.before, experience.action_labels)
    moves = joint_labels(experience.layers, pairs, experience.after)
    is_given = np.arange(len(experience)) < given_steps
    return depends(renumber(rewards.round(6)), is_given.astype(int), moves)


def _contradiction(workspace: Workspace, given: Recording) -> str:
    """No reward is read. These episodes count in no `steps`."""
    about, rng = workspace.store.description, workspace.rng(Stream.DATASET_CHECK)
    few = given.only(_most_varied(given.experience, about.horizon))
    if not len(few.experience):
        return ""
    seeds = rng.integers(2**31, size=(1 + _OTHER_SEEDS, len(few.seeds)))
    seeds[0] = np.where(few.seeds >= 0, few.seeds, seeds[0])
    plays = [workspace.replay(replace(few, seeds=row)) for row in seeds]
    played = Experience.join([recording.experience for recording, _ in plays])
    both = Experience.join([given.experience, played])
    is_played = (np.arange(len(both)) >= len(given.experience)).astype(int)
    outcomes = joint_labels(both.after, both.terminated)
    if depends(outcomes, is_played, joint_labels(both.before, both.action_labels)):
        return "the same observation and action lead elsewhere"
    if not about.repeats:
        return ""
    (replayed, kept), theirs = plays[0], few.experience
    for found in replays.differences(_bare(few), _bare(replayed), kept):
        # Another first observation only shows that the seed is not the one that was used.
        if not found.step or few.seeds[found.episode] < 0:
            continue
        step = theirs.first_steps[found.episode] + found.step - 1
        same_observation = both.keys[both.before] == theirs.keys[theirs.before[step]]
        same_action = (both.actions == theirs.actions[step]).reshape(len(both), -1).all(axis=1)
        same_pair = same_observation & same_action
        if not any(np.ptp(outcomes[same_pair & (is_played == side)]) for side in (0, 1)):
            return f"with one of its episodes' seed and actions, {found.text}"
    return ""


def _bare(episodes: Recording) -> Recording:
    """With no rewards, and no truncations, which may be the recorder's own."""
    experience = episodes.experience
    endings = np.where(experience.endings == Ending.TRUNCATED, Ending.STOPPED, experience.endings)
    unpaid = np.zeros(len(experience))
    return replace(episodes, experience=replace(experience, endings=endings), rewards=unpaid)


def _most_varied(experience: Experience, horizon: int) -> Array:
    """Marks episodes. Each in turn adds the most that is rare, for its length."""
    steps = np.flatnonzero(experience.layers <= horizon)
    pairs = joint_labels(experience.before, experience.action_labels)
    moves = renumber(joint_labels(pairs, experience.after)[steps])
    episodes, count = experience.episodes[steps], len(experience.lengths)
    lengths, worth = np.minimum(experience.lengths, horizon), 1 / np.sqrt(np.bincount(moves))
    chosen = np.zeros(count, dtype=bool)
    while chosen.sum() < _EPISODES and lengths[chosen].sum() < _STEPS and worth.any():
        best = np.argmax(np.bincount(episodes, worth[moves], count) / np.maximum(lengths, 1))
        chosen[best], worth[moves[episodes == best]] = True, 0
    return chosen
