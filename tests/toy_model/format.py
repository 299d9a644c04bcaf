import numpy as np

from toy_model.policy import Greedy
from vox_lib.artifacts.hdf5 import Content
from vox_lib.models.interface import StoredCover
from vox_lib.policies.per_layer import uniform_play


def read_cover(store, layer):
    uniform = uniform_play(store.description.environment.spaces.actions)
    return StoredCover(uniform.policies, uniform.weights, np.zeros((1, 2), int), serves_next=False)


def encode_policy(policy):
    if isinstance(policy, Greedy):
        return Content({"values": policy.values}, {"model": "toy"})
    return None


def decode_policy(content, action_count, allow_import):
    return Greedy(content.arrays["values"])
