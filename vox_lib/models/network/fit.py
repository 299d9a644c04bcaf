"""The steering network and the atlas, trained on all steps so far from the last group's."""

from dataclasses import asdict, replace

import numpy as np

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Experience
from vox_lib.envs.actions import Actions
from vox_lib.models.network import NAME
from vox_lib.models.network.atlas import Atlas
from vox_lib.models.network.checkpoint import Checkpoint, Shape
from vox_lib.models.network.embedding import points_at
from vox_lib.models.network.fitted_q import Trainer, trainable
from vox_lib.models.network.format import earlier_network, encode_learned, read_atlas
from vox_lib.models.network.gap import Measured, measure
from vox_lib.models.network.growing import grown, history_for, new_network
from vox_lib.models.network.hyperparameters import Hyperparameters
from vox_lib.models.network.mapping import Mapping
from vox_lib.models.network.objective import STEERING_HEADS, ExplorationObjective
from vox_lib.models.network.replay import Replay
from vox_lib.models.select.evidence import UNLISTED, Evidence
from vox_lib.models.tries import CONFIRMED, Untried
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace


def fit(workspace: Workspace, layer: int, evidence: Evidence) -> tuple[Content, State]:
    store, group = workspace.store, workspace.store.group_of(layer)
    rng = workspace.rng(Stream.LEARN, group)
    experience, horizon = store.experience(layer), evidence.context["horizon"]
    start, known = _start(workspace, layer, horizon)
    replay = Replay(experience, start.shape, known)
    with trainable(start, workspace.settings.device, rng) as network:
        objective, trainer = (
            ExplorationObjective(network, replay, rng),
            Trainer(network, replay, rng),
        )
        while trainer.replayed_steps < (wanted := trainer.replays_for(len(experience) - known)):
            workspace.show("training the steering heads", trainer.replayed_steps / wanted)
            trainer.sweep(objective)
        steering = trainer.checkpoint().for_storing()
    is_last = layer + store.description.stride > horizon
    mapping = Mapping(workspace, steering, experience, group, is_last, rng)
    atlas = mapping.updated(earlier := read_atlas(store, layer - 1) if known else None)

    state = encode_learned(steering, atlas, group)
    losses = mapping.losses | ({"values": objective.losses} if objective.losses else {})
    arrays = {f"losses/{name}": np.array(trace, np.float32) for name, trace in losses.items()}
    arrays["features"] = _own_features(workspace, layer, atlas, experience)
    attrs = {"model": NAME, "maps": state[0], "dim": atlas.landmarks.dim}
    attrs |= {"history": start.shape.history, **asdict(_untried(replay, start.actions))}
    attrs |= {"kind_of_state": UNLISTED, "cells": len(experience.keys), "information": 0.0}
    attrs |= {f"loss_{name}": trace[-1] for name, trace in losses.items() if np.isfinite(trace[-1])}
    if atlas is earlier:
        before = store.attrs(store.name("features", layer - 1))
        attrs |= {key: before[key] for key in Measured._fields if key in before}
    elif measured := measure(steering, atlas, replay, rng):
        attrs |= measured._asdict()
    return Content(arrays, attrs), state


def _start(workspace: Workspace, layer: int, horizon: int) -> tuple[Checkpoint, int]:
    """The steering network to train, and the steps that it has been trained on.

    A stage that is rerun alone under new settings starts afresh, so that all of them take effect.
    """
    store, settings = workspace.store, workspace.settings.features
    experience, spaces = store.experience(layer), store.description.environment.spaces
    network, features = earlier_network(store, layer), settings.model_dump()
    history = history_for(settings.history, experience, network)
    if network and len(earlier := store.experience(layer - 1)):
        has_actor = not spaces.actions.are_listed
        values = Hyperparameters.for_task(horizon, network.shape.images, has_actor).set_by(features)
        then = store.attrs(store.name("features", layer - 1))["settings"]
        now = workspace.settings.model_dump(include={"features", "replearn"})
        if network.shape.history == history and now.items() <= then.items():
            network = replace(network, hyperparameters=values)
            return grown(network, experience, spaces, len(earlier.keys)), len(earlier)
    shape = Shape(STEERING_HEADS, 0, history, spaces.observations.size)
    return new_network(experience, spaces, shape, features, horizon), 0


def _own_features(workspace: Workspace, layer: int, atlas: Atlas, experience: Experience) -> Array:
    """phi after each of the group's episodes' step at its first layer; 0 if it had ended."""
    count = len(workspace.store.roll_in(layer))
    episodes = np.arange(len(experience.lengths) - count, len(experience.lengths))
    reached = experience.lengths[episodes] >= layer
    features = np.zeros((count, atlas.landmarks.dim), np.float16)  # Only to be inspected.
    if len(steps := experience.first_steps[episodes[reached]] + layer - 1):
        points = points_at(atlas.navigator.embedding, experience, experience.after[steps])
        features[reached] = atlas.landmarks.phi(points)
    return features


def _untried(replay: Replay, actions: Actions) -> Untried:
    """By distinct views, which hold the history if there is one.

    The chance is the share of episodes that came to a view with an action that lacks tries.
    """
    experience, action_count = replay.experience, actions.count
    if not actions.are_listed:  # No number of tries would be all.
        return Untried(0, 0, 1.0)
    _, first, views = np.unique(
        replay.view_keys(np.arange(len(experience))), return_index=True, return_inverse=True
    )
    offered = np.full(len(first), action_count)
    if experience.allowed is not None:
        offered = experience.allowed[experience.departures[first]].sum(axis=1)
    pairs, tries = np.unique(views * action_count + experience.actions, return_counts=True)
    confirmed = np.bincount(pairs[tries >= CONFIRMED] // action_count, minlength=len(first))
    lacking = np.unique(experience.episodes[(confirmed < offered)[views]])
    chance = len(lacking) / len(experience.lengths) if len(experience) else 1.0
    untried = max(int(offered.sum()) - len(pairs), 0)
    return Untried(untried, int(np.sum(tries < CONFIRMED)), chance)
