"""Collecting in rounds: play by the steering heads, fit them to what was seen, and play again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vox_lib.data.experience import Ending, Experience
from vox_lib.models.collection import Collection
from vox_lib.models.network.fitted_q import Trainer, discount_for, trainable
from vox_lib.models.network.format import earlier_network
from vox_lib.models.network.growing import grown, history_for, new_network
from vox_lib.models.network.net import Checkpoint, Shape
from vox_lib.models.network.objective import (
    ENDINGS,
    NOVELTY,
    REPLAYS,
    STEERING_HEADS,
    ExplorationObjective,
)
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.seeking import Seekers, episodes_for
from vox_lib.models.select.evidence import GrowingEvidence
from vox_lib.policies.per_layer import uniform_play
from vox_lib.workspace.workspace import Workspace

_ROUNDS = 40  # In a run. A policy goes stale as soon as what it sought has been seen.
_LONGEST_ROUND = 8192  # Steps. So a long run gets more rounds, and its policies are no staler.
# The head of each episode is one of these. An episode finds many new states, but one ending.
_WITH_ENDINGS = (NOVELTY, NOVELTY, ENDINGS)
_ROLL_IN_SHARE = 1 / 4  # Of the horizon, at most. The rest of an episode is for what is new.
# Under `collect.max_steps: auto`. No count of tries says when a network has seen enough.
_AUTO_EPISODES, _AUTO_STEPS = 2000, 200_000


class _Steering(NamedTuple):
    """It steers the group's next episodes, and is not kept: `learn` fits a network of its own."""

    network: Checkpoint
    trained_on: Experience


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    config, context, collector = collection.config, collection.context, collection.collector
    horizon, budget = context["horizon"], _budget(context)
    collection.share_the_cap()
    # The run's steps keep pace with its layers. A group that is ahead of that plays none.
    wanted = np.inf if config.episodes else budget * min(config.last / horizon, 1) - context.played
    per_round = min(budget / _ROUNDS, _LONGEST_ROUND)
    longest = horizon if config.lookahead is None else min(config.last + config.lookahead, horizon)
    longest_roll_in = min(config.first - 1, int(_ROLL_IN_SHARE * horizon))

    steering = None
    if network := earlier_network(workspace.store, config.first):
        trained_on = workspace.store.experience(config.first - 1)
        steering = _Steering(network.first_heads(STEERING_HEADS), trained_on)
    while collection.is_open and collector.steps < wanted:
        experience = evidence.experience()
        count = episodes_for(min(per_round, wanted - collector.steps), experience, longest)
        if not context["steered"] or not len(experience):
            uniform = uniform_play(collector.action_count).policies
            collection.play_whole(uniform, np.zeros(count, dtype=int), longest)
            continue
        # A batch aims low, so half a round of new steps counts as a round.
        if not steering or len(experience) - len(steering.trained_on) > per_round / 2:
            steering = _refitted(steering, experience, collection)
        has_endings = (experience.endings == Ending.TERMINATED).any()
        heads = _WITH_ENDINGS if has_endings else (NOVELTY,)
        seekers = Seekers(collection.cover.policies, longest_roll_in, steering.network, heads)
        collection.play_whole(seekers, collection.allot(count), longest)
    return True


def _budget(context: Mapping[str, Any]) -> int:
    """The steps that the whole run is to play."""
    if context["max_steps"] == "auto":
        return int(min(_AUTO_EPISODES * context["horizon"], _AUTO_STEPS))
    return int(context["max_steps"])


def _refitted(last: _Steering | None, experience: Experience, collection: Collection) -> _Steering:
    spaces, rng, context = collection.spaces, collection.rng, collection.context
    if last:
        start = grown(last.network, experience, spaces, len(last.trained_on.keys))
    else:
        history = history_for(context["history"], experience, None)
        shape = Shape(STEERING_HEADS, 0, history, spaces.observations.size)
        start = new_network(experience, spaces, shape, "auto")
    known = len(last.trained_on) if last else 0
    replay = Replay(experience, start.shape, known)
    with trainable(start, "cpu", rng) as network:
        objective = ExplorationObjective(network, replay, discount_for(context["horizon"]), rng)
        trainer = Trainer(network, replay, rng)
        while trainer.replayed_steps < REPLAYS * (len(experience) - known):
            trainer.sweep(objective)
        return _Steering(network.checkpoint(), experience)
