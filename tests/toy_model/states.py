import numpy as np

from toy_model.plan import STATES, by_fqi


def encode(store, rows, layer):
    return np.eye(STATES)[rows[:, 0]]


def cells(store, observations, layer):
    return observations.values[:, 0]


def reach(workspace, target):
    return by_fqi(workspace, lambda layer, before, actions, after: after == target[0]).policy
