import numpy as np

from toy_model.policy import Greedy
from vox_lib.errors import VoxError
from vox_lib.models.rewards import paid

STATES, UNTRIED = 16, -1e9


def by_fqi(store, reward, notify):
    horizon, spaces = store.description.horizon, store.description.environment.spaces
    recording = store.recording(horizon)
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
    return Greedy(np.array(tables))


def goes_on(steps):
    return ~steps.next_observations.ended


def by_psdp(workspace, covers, objective, collector, count, rng):
    raise VoxError("The toy model plans by fqi alone.")
