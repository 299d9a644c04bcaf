"""Collecting in rounds: play by the steering heads, fit them to what was seen, and play again."""

import numpy as np

from vox_lib.experience import Ending, Experience
from vox_lib.models.collection import Collection
from vox_lib.models.evidence import GrowingEvidence
from vox_lib.models.network.fitted_q import Trainer, discount_for, trainable
from vox_lib.models.network.format import earlier_network
from vox_lib.models.network.growing import grown, history_for, new_network
from vox_lib.models.network.net import Checkpoint, Shape
from vox_lib.models.network.objective import ENDINGS, NOVELTY, STEERING_HEADS, Objective
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.seeking import Seekers, episodes_for
from vox_lib.policies.per_layer import uniform_play
from vox_lib.workspace.workspace import Workspace

_ROUNDS = 40  # In a run. A policy goes stale as soon as what it sought has been seen.
_LONGEST_ROUND = 8192  # Steps.
_REPLAYS = 24  # Replayed steps for each new one.
# The head of each episode is one of these. An episode finds many new states, but one ending.
_WITH_ENDINGS = (NOVELTY, NOVELTY, ENDINGS)
_ROLL_IN_SHARE = 1 / 4  # Of the horizon, at most. The rest of an episode is for what is new.
# Under `collect.max_steps: auto`. No count of tries says when a network has seen enough.
_AUTO_EPISODES, _AUTO_STEPS = 2000, 200_000


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    config, spaces, facts = collection.config, collection.spaces, collection.facts
    horizon = facts["horizon"]
    budget = facts["max_steps"]
    if budget == "auto":
        budget = min(_AUTO_EPISODES * horizon, _AUTO_STEPS)
    collection.share_the_cap()
    # The run's steps keep pace with its layers. A group that is ahead of that plays none.
    wanted = np.inf if config.episodes else budget * min(config.last / horizon, 1) - facts.played
    per_round = min(budget / _ROUNDS, _LONGEST_ROUND)
    longest = horizon if config.lookahead is None else min(config.last + config.lookahead, horizon)
    longest_roll_in = min(config.first - 1, int(_ROLL_IN_SHARE * horizon))

    network = earlier_network(workspace.store, config.first)
    network = network and network.first_heads(STEERING_HEADS)
    trained_on = workspace.store.experience(config.first - 1) if network else None
    while collection.is_open and collection.collector.steps < wanted:
        experience = evidence.experience()
        policies = uniform_play(spaces.actions.count).policies
        owners = np.zeros(1, dtype=int)
        steps = min(per_round, wanted - collection.collector.steps)
        count = episodes_for(steps, experience, longest)
        if facts["steered"] and len(experience):
            if trained_on is None or len(experience) - len(trained_on) > per_round / 2:
                network = _refitted(network, trained_on, experience, collection, per_round)
                trained_on = experience
            assert network
            has_endings = (experience.endings == Ending.TERMINATED).any()
            heads = _WITH_ENDINGS if has_endings else (NOVELTY,)
            policies = Seekers(collection.cover.policies, longest_roll_in, network, heads)
            owners = collection.allot(count)
        collection.play_whole(policies, np.resize(owners, count), longest)
    return True


def _refitted(
    network: Checkpoint | None,
    trained_on: Experience | None,
    experience: Experience,
    collection: Collection,
    per_round: float,
) -> Checkpoint:
    """These weights steer the group's next episodes, and are not kept: `learn` fits its own."""
    spaces, rng = collection.spaces, collection.rng
    if network and trained_on is not None:
        start, known = grown(network, experience, spaces, len(trained_on.keys)), len(trained_on)
    else:
        history = history_for(collection.facts["history"], experience, None)
        shape = Shape(STEERING_HEADS, 0, history, spaces.observations.size)
        start, known = new_network(experience, spaces, shape, "auto"), 0
    replay = Replay(experience, start.shape, known)
    with trainable(start, "cpu", rng) as fitted:
        objective = Objective(fitted, replay, discount_for(collection.facts["horizon"]), rng)
        trainer = Trainer(fitted, replay, rng)
        while trainer.replayed_steps < _REPLAYS * (len(experience) - known):
            trainer.sweep(objective)
        return fitted.checkpoint()
