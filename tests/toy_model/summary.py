import numpy as np

from vox_lib.models.interface import ModelSummary

POOLS_LAYERS, UNUSED_COLUMNS, DISCOVERY_CAPTION = True, {"swaps"}, "What random play came across."


def summarise(learned, stride):
    return ModelSummary(learned[-1:], "in reach", ["The toy model explores at random."])


def first_lost(rows):
    return None


def discoveries(store, rows):
    return np.cumsum([row["steps"] for row in rows]), np.array([row["cells"] for row in rows])


def hardest_steps(store):
    return store.recording(store.description.horizon), {}


def anchors(store):
    return np.zeros(0, dtype=int)


def charts(store, rows):
    return {}
