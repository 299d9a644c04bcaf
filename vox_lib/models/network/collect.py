"""Collecting in rounds: play by the steering heads, fit them to what was seen, and play again."""

from typing import NamedTuple

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Ending, Experience
from vox_lib.models.collection import NO_ROLL_IN, Collection
from vox_lib.models.network.checkpoint import Checkpoint, Shape
from vox_lib.models.network.fitted_q import Trainer, trainable
from vox_lib.models.network.format import earlier_network
from vox_lib.models.network.growing import grown, history_for, new_network
from vox_lib.models.network.hyperparameters import SETTINGS
from vox_lib.models.network.navigator import AnchorPolicies
from vox_lib.models.network.objective import ENDINGS, NOVELTY, STEERING_HEADS, ExplorationObjective
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.seeking import Seekers, episodes_for, expected_length
from vox_lib.models.select.evidence import GrowingEvidence
from vox_lib.policies.per_layer import uniform_play
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.settings.schema import MAX_EPISODES, network_steps
from vox_lib.workspace.workspace import Workspace

_ROUNDS = 40  # In a run. A policy goes stale as soon as what it sought has been seen.
_LONGEST_ROUND = 8192  # Steps. So a long run gets more rounds, and its policies are no staler.
# The head of each episode is one of these. An episode finds many new states, but one ending.
_WITH_ENDINGS = (NOVELTY, NOVELTY, ENDINGS)
_ROLL_IN_SHARE = 1 / 2  # Of the horizon, at most. The rest of an episode is for what is new.
# Of the episodes, where each step is a small move. Novelty finds many states, but it shows too few
# ordinary ones to learn a gait from.
_PLAIN_SHARE = 0.4


class _Steering(NamedTuple):
    """It steers the group's next episodes, and is not kept: `learn` fits a network of its own."""

    network: Checkpoint
    trained_on: Experience


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    config, context, collector = collection.config, collection.context, collection.collector
    horizon = context["horizon"]
    budget = network_steps(context["max_steps"], horizon)
    collection.share_the_cap()
    # The run's steps keep pace with its layers. A group that is ahead of that plays none.
    budget -= context.played - context.played_in_pass
    due = budget * min(config.last / horizon, 1) - context.played_in_pass
    wanted = np.inf if config.episodes else due
    collector.expects(config.episodes, max(wanted, 0))
    per_round = min(budget / _ROUNDS, _LONGEST_ROUND)
    longest = horizon if config.lookahead is None else min(config.last + config.lookahead, horizon)

    steering, cover = None, _toward_the_rare(workspace.store, config.first, collection.cover)
    if network := earlier_network(workspace.store, config.first):
        trained_on = workspace.store.experience(config.first - 1)
        steering = _Steering(network, trained_on)
    while collection.is_open and collector.steps < wanted:
        experience = evidence.experience()
        if not (count := _whole_episodes(collection, experience, longest)):
            break
        count = min(
            count, episodes_for(min(per_round, wanted - collector.steps), experience, longest)
        )
        if not context["steered"]:
            uniform = uniform_play(collector.actions).policies
            collection.play_whole(uniform, np.zeros(count, dtype=int), longest)
            continue
        # A batch aims low, so half a round of new steps counts as a round.
        if not steering or len(experience) - len(steering.trained_on) > per_round / 2:
            steering = _refitted(steering, experience, collection)
        seekers = _seekers(steering, experience, collection)
        owners = _owners(count, steering, experience, collection, cover)
        collection.play_whole(seekers, owners, longest)
        steering = steering if len(steering.trained_on) else None
    return True


def _toward_the_rare(store: Store, layer: int, cover: Mixture) -> Mixture:
    """The cover for `layer`, weighted to roll in by: what is new lies beyond the rarest anchors."""
    name = store.name("cover", layer - 1) if store.has_group_before(layer) else None
    crowding = store.read(name, ("crowding",)).arrays.get("crowding", 1) if name else 1
    weights = cover.weights / crowding
    return Mixture(cover.policies, weights / weights.sum())


def _whole_episodes(collection: Collection, experience: Experience, longest: int) -> int:
    """As many as the group's share is likely to see to their end.

    Episodes play in lockstep, so a share that runs out leaves a stump of each.
    """
    left = collection.collector.left
    if left >= longest:
        return int(min(left / longest, MAX_EPISODES))
    has_played = collection.collector.steps > 0
    return int(has_played or not len(experience) or left >= expected_length(experience, longest))


def _seekers(steering: _Steering, experience: Experience, collection: Collection) -> PolicySet:
    network, horizon = steering.network.for_acting(), collection.context["horizon"]
    longest_roll_in = int(_ROLL_IN_SHARE * horizon)
    if not isinstance(collection.cover.policies, AnchorPolicies):  # Those of another model.
        longest_roll_in = min(collection.config.first - 1, longest_roll_in)
    terminated = int(np.sum(experience.endings == Ending.TERMINATED))
    # An actor whose episodes mostly end early, as a robot's do when it falls, gets no hold and no
    # roll-in. A hold ends one sooner, and with roll-ins Walker2d's plans earned half as much.
    falls = not network.actions.are_listed and terminated >= len(experience.endings) / 2
    # An anchor is one observation, which does not tell the state where a history is needed.
    if falls or network.shape.history:
        longest_roll_in = 0
    heads = _WITH_ENDINGS if terminated else (NOVELTY,)
    return Seekers(
        collection.cover.policies,
        longest_roll_in,
        network,
        heads,
        horizon,
        has_plain=True,
        has_holds=not falls,
    )


def _owners(
    count: int, steering: _Steering, experience: Experience, collection: Collection, cover: Mixture
) -> Array:
    if not len(experience):  # The heads know nothing yet.
        return np.full(count, NO_ROLL_IN)
    network, played = steering.network, len(experience.lengths)
    is_grid = network.actions.are_listed and Replay(experience, network.shape).revisits_often
    plain = 0 if is_grid else int(_PLAIN_SHARE * (played + count)) - int(_PLAIN_SHARE * played)
    return np.concatenate(
        [collection.collector.allot(cover, count - plain), np.full(plain, NO_ROLL_IN)]
    )


def _refitted(last: _Steering | None, experience: Experience, collection: Collection) -> _Steering:
    spaces, rng, context = collection.spaces, collection.rng, collection.context
    if last:
        start = grown(last.network, experience, spaces, len(last.trained_on.keys))
    else:
        history = history_for(context["history"], experience, None)
        shape = Shape(STEERING_HEADS, 0, history, spaces.observations.size)
        features = {key: context[key] for key in SETTINGS}
        start = new_network(experience, spaces, shape, features, context["horizon"])
    known = len(last.trained_on) if last else 0
    replay = Replay(experience, start.shape, known)
    with trainable(start, context["device"], rng) as network:
        objective, trainer = (
            ExplorationObjective(network, replay, rng),
            Trainer(network, replay, rng),
        )
        while trainer.replayed_steps < trainer.replays_for(len(experience) - known):
            trainer.sweep(objective)
        return _Steering(trainer.checkpoint(), experience)
