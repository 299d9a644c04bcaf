"""phi and the heads, trained on all steps so far from the last group's checkpoint."""

from dataclasses import asdict, replace

import numpy as np
from torch import nn

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.actions import Actions
from vox_lib.models.network import NAME
from vox_lib.models.network.checkpoint import Checkpoint, Shape
from vox_lib.models.network.fitted_q import Trainer, trainable
from vox_lib.models.network.format import earlier_network
from vox_lib.models.network.gap import measure
from vox_lib.models.network.growing import grown, history_for, new_network
from vox_lib.models.network.hyperparameters import Hyperparameters
from vox_lib.models.network.objective import (
    MOST_STEERED_FEATURES,
    ExplorationObjective,
    discriminator_count,
    head_count,
)
from vox_lib.models.network.reading import features_at
from vox_lib.models.network.replay import Replay
from vox_lib.models.select.evidence import UNLISTED, Evidence
from vox_lib.models.tries import CONFIRMED, Untried
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_AUTO_DIM = MOST_STEERED_FEATURES  # So the spanner's oracle can steer every feature.


def fit(workspace: Workspace, layer: int, evidence: Evidence) -> tuple[Content, State]:
    store, settings, rng = workspace.store, workspace.settings, workspace.rng(Stream.LEARN, layer)
    experience = store.experience(layer)
    start, known = _start(workspace, layer, evidence.context["horizon"])
    replay = Replay(experience, start.shape, known)
    with trainable(start, settings.device, rng) as network:
        shape, readout = start.shape, None
        if settings.replearn.iterations > 1:  # The first iteration only measures the gap.
            readout = nn.Linear(shape.dim, discriminator_count(shape.heads)).to(network.device)
        objective = ExplorationObjective(network, replay, rng, readout)
        trainer = Trainer(network, replay, rng, *([readout] if readout else []))
        while trainer.replayed_steps < (wanted := trainer.replays_for(len(experience) - known)):
            workspace.show(f"training: {trainer.replayed_steps / wanted:.0%}")
            trainer.sweep(objective)
        fitted = trainer.checkpoint()
    return _content(workspace, layer, fitted, replay, objective.losses, rng), fitted.state()


def _start(workspace: Workspace, layer: int, horizon: int) -> tuple[Checkpoint, int]:
    """The network to train, and the steps that it has been trained on."""
    store, settings = workspace.store, workspace.settings.features
    experience, spaces = store.experience(layer), store.description.environment.spaces
    network = earlier_network(store, layer)
    history = history_for(settings.history, experience, network)
    dim, features = _AUTO_DIM if settings.dim == "auto" else settings.dim, settings.model_dump()
    if network and len(earlier := store.experience(layer - 1)):
        has_actor = not spaces.actions.are_listed
        values = Hyperparameters.for_task(horizon, network.shape.images, has_actor).set_by(features)
        sizes = network.shape.history, network.shape.dim, network.hyperparameters.width
        if sizes == (history, dim, values.width):
            network = replace(network, hyperparameters=values)
            return grown(network, experience, spaces, len(earlier.keys)), len(earlier)
    shape = Shape(
        head_count(dim, spaces.actions.are_listed), dim, history, spaces.observations.size
    )
    return new_network(experience, spaces, shape, features, horizon), 0


def _content(
    workspace: Workspace,
    layer: int,
    network: Checkpoint,
    replay: Replay,
    losses: dict[str, list[float]],
    rng: Rng,
) -> Content:
    experience, shape = replay.experience, network.shape
    arrays = {f"losses/{name}": np.array(trace, np.float32) for name, trace in losses.items()}
    arrays["features"] = _own_features(workspace, layer, network, replay)
    attrs = {"model": NAME, "maps": network.state()[0], "dim": shape.dim, "history": shape.history}
    attrs |= {"kind_of_state": UNLISTED, "cells": len(experience.keys), "information": 0.0}
    attrs |= asdict(_untried(replay, network.actions))
    attrs |= {f"loss_{name}": trace[-1] for name, trace in losses.items() if np.isfinite(trace[-1])}
    if measured := measure(network, replay, rng):
        attrs |= measured._asdict()
    return Content(arrays, attrs)


def _own_features(workspace: Workspace, layer: int, network: Checkpoint, replay: Replay) -> Array:
    """phi at each of the group's episodes' step at its first layer; 0 if it had ended by then."""
    experience, shape = replay.experience, network.shape
    count = len(workspace.store.roll_in(layer))
    episodes = np.arange(len(experience.lengths) - count, len(experience.lengths))
    reached = experience.lengths[episodes] >= layer
    features = np.zeros((count, shape.dim), np.float32)
    if len(steps := experience.first_steps[episodes[reached]] + layer - 1):
        batch = replay.single_steps(steps)
        outputs = features_at(network, batch.views[batch.before[:, 0]], experience.actions[steps])
        features[reached] = outputs[:, shape.heads :]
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
