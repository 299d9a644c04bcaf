import numpy as np

from toy_model.policy import Greedy
from vox_lib.data.experience import Recording
from vox_lib.errors import VoxError
from vox_lib.models.collection import whole_episodes
from vox_lib.models.interface import Plan, Prediction
from vox_lib.models.rewards import paid
from vox_lib.policies.per_layer import uniform_play

STATES, UNTRIED = 16, -1e9


def by_fqi(workspace, reward):
    store = workspace.store
    return greedy(store, store.recording(store.description.horizon), reward)


def by_playing(workspace, reward, collector, steps, rng):
    """Its covers play at random, and so do its extra episodes."""
    store, horizon = workspace.store, workspace.store.description.horizon
    cover, parts = uniform_play(collector.actions), [store.recording(horizon)]
    while collector.steps < steps:
        owners = collector.allot(cover, max((steps - collector.steps) // horizon, 1))
        parts.append(whole_episodes(collector, cover.policies, owners, horizon).whole)
    return greedy(store, Recording.join(parts), reward)


def greedy(store, recording, reward):
    horizon, spaces = store.description.horizon, store.description.environment.spaces
    steps = recording.experience.rows(np.arange(len(recording.experience)))
    before, after = steps.observations.values[:, 0], steps.next_observations.values[:, 0]
    pairs, size = before * spaces.actions.count + steps.actions, STATES * spaces.actions.count
    tries, future, tables = np.bincount(pairs, minlength=size), np.zeros(STATES), []
    for layer in range(horizon, 0, -1):
        rewards = paid(reward, spaces, layer, steps) if reward else recording.rewards
        returns = rewards + future[after] * goes_on(steps)
        means = np.bincount(pairs, returns, size) / np.maximum(tries, 1)
        tables.insert(0, np.where(tries > 0, means, UNTRIED).reshape(STATES, -1))
        future = np.maximum(tables[0].max(axis=1), 0)
    experience = recording.experience
    starts = experience.values(experience.before[experience.layers == 1])[:, 0]
    return Plan(Greedy(np.array(tables)), lambda: Prediction(float(future[starts].mean())))


def goes_on(steps):
    return ~steps.next_observations.ended


def by_psdp(workspace, covers, objective, collector, count, rng):
    raise VoxError("The toy model plans by fqi alone.")


def on_half(workspace, reward, rng):
    return None
