"""The network in features.pt, its heads in cover.h5, and a policy file that holds both."""

import numpy as np

from vox_lib.artifacts import checkpoint
from vox_lib.artifacts.hdf5 import Content, below
from vox_lib.artifacts.names import Name, checkpoint_name, groups
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.models.collection import NO_ROLL_IN
from vox_lib.models.interface import StoredCover
from vox_lib.models.network import NAME
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.policies import NOISE, NetworkPolicies
from vox_lib.models.stored import model_at
from vox_lib.policies.protocol import PolicySet


def read_network(store: Store, layer: int) -> Checkpoint:
    """Of the layer's group. features.h5 vouches for features.pt, which alone has the weights."""
    first = store.group_of(layer)

    def read() -> Checkpoint:
        about, arrays = checkpoint.read(store.root / checkpoint_name(first), checkpoint_name(first))
        actions = store.description.environment.spaces.actions
        return Checkpoint.from_state(about["maps"], arrays, actions, store.allow_import)

    return store.keep_latest(Name("features", first), read)


def earlier_network(store: Store, layer: int) -> Checkpoint | None:
    """That of the group before this one, if it has one."""
    has_one = layer > 1 and model_at(store, layer - 1) == NAME
    return read_network(store, layer - 1) if has_one else None


def plain_episodes(store: Store) -> Array:
    """For each of the run's episodes: whether it played noise alone."""
    about, given = store.description, np.zeros(len(store.given.seeds), dtype=bool)
    played = [store.roll_in(layer) == NO_ROLL_IN for layer in groups(about.horizon, about.stride)]
    return np.concatenate([given, *played])


def read_cover(store: Store, layer: int) -> StoredCover:
    arrays = store.read(Name("cover", store.group_of(layer - 1))).arrays
    heads = arrays["policies/heads"][:, None]
    network = read_network(store, layer - 1).for_acting()
    policies = NetworkPolicies(network, heads, (1, layer - 1), NOISE)
    return StoredCover(policies, arrays["weights"], arrays["origins"], serves_next=False)


def encode_policy(policy: PolicySet) -> Content | None:
    if not isinstance(policy, NetworkPolicies):
        return None
    spec, state = policy.network.for_acting().state()
    arrays = {f"network/{name}": array for name, array in state.items()}
    if policy.weights is not None:
        arrays["policies/heads"] = policy.weights
    attrs = {"model": NAME, "maps": spec, "policy_count": 1, "head": policy.head}
    return Content(arrays, attrs | {"last": policy.layers[1], "temperature": policy.temperature})


def decode_policy(content: Content, spaces: Spaces, allow_import: bool) -> PolicySet:
    arrays, attrs = content.arrays, content.attrs
    own = below(arrays, "network/")
    network = Checkpoint.from_state(attrs["maps"], own, spaces.actions, allow_import)
    weights, layers = arrays.get("policies/heads"), (1, attrs["last"])
    return NetworkPolicies(network, weights, layers, attrs["temperature"], attrs.get("head", 0))
