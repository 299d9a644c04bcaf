"""The networks in features.pt, their anchors in cover.h5, and a policy file that holds both."""

import numpy as np

from vox_lib.artifacts import checkpoint
from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import Content, below
from vox_lib.artifacts.names import Name, checkpoint_name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.models.collection import NO_ROLL_IN
from vox_lib.models.interface import StoredCover
from vox_lib.models.network import NAME
from vox_lib.models.network.atlas import Atlas
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.navigator import AnchorPolicies, Navigator
from vox_lib.models.network.policies import NOISE, NetworkPolicies
from vox_lib.models.stored import model_at
from vox_lib.policies.protocol import PolicySet


def encode_learned(steering: Checkpoint, atlas: Atlas, group: int) -> State:
    """For the group's features.pt. An atlas has its arrays only in the group that fitted it."""
    (spec, arrays), (of_atlas, more) = steering.state(), atlas.state()
    return spec | {"atlas": of_atlas}, (arrays | more) if atlas.group == group else arrays


def read_network(store: Store, layer: int) -> Checkpoint:
    """The steering network of the layer's group."""
    return _read_learned(store, layer)[0]


def read_atlas(store: Store, layer: int) -> Atlas:
    if not (atlas := _read_learned(store, layer)[1]):
        raise VoxError("This run's network is in format 3, which has no embedding. Run it again.")
    return atlas


def _read_learned(store: Store, layer: int) -> tuple[Checkpoint, Atlas | None]:
    """features.h5 vouches for features.pt, which alone has the weights."""
    first = store.group_of(layer)

    def read() -> tuple[Checkpoint, Atlas | None]:
        spec, arrays = _read_state(store, first)
        rest = store.description.environment.spaces.actions, store.allow_import
        of_atlas = spec.pop("atlas", None)
        steering = Checkpoint.from_state(spec, arrays, *rest)
        if not of_atlas:
            return steering, None
        if of_atlas.setdefault("group", first) != first:
            arrays = _read_state(store, of_atlas["group"])[1]
        return steering, Atlas.from_state(of_atlas, arrays, *rest)

    return store.keep_latest(Name("features", first), read)


def _read_state(store: Store, group: int) -> State:
    about, arrays = checkpoint.read(store.root / checkpoint_name(group), checkpoint_name(group))
    return about["maps"], arrays


def earlier_network(store: Store, layer: int) -> Checkpoint | None:
    """That of the group before this one, if it has one. Format 3's cannot be trained on."""
    if not store.has_group_before(layer) or model_at(store, layer - 1) != NAME:
        return None
    network, atlas = _read_learned(store, layer - 1)
    return network if atlas else None


def plain_episodes(store: Store) -> Array:
    """For each of the run's episodes: whether it played noise alone."""
    about, given = store.description, np.zeros(len(store.given.seeds), dtype=bool)
    files = (store.read(Name("transitions", group), ("roll_in",)) for group in about.groups)
    played = [content.arrays["roll_in"] == NO_ROLL_IN for content in files]
    return np.concatenate([given, *played])


def read_cover(store: Store, layer: int) -> StoredCover:
    arrays = store.read(store.name("cover", layer - 1)).arrays
    (network, atlas), layers = _read_learned(store, layer - 1), (1, layer - 1)
    policies: PolicySet
    if atlas:
        policies = AnchorPolicies(atlas.navigator, arrays["policies/anchors"], layers)
    else:  # Format 3's policies are weighted sums of its heads.
        policies = NetworkPolicies(network, arrays["policies/heads"][:, None], layers, NOISE)
    return StoredCover(policies, arrays["weights"], arrays["origins"], serves_next=False)


def encode_policy(policy: PolicySet) -> Content | None:
    if isinstance(policy, AnchorPolicies):
        spec, state = policy.navigator.state()
        arrays = {f"navigator/{name}": array for name, array in state.items()}
        attrs = {"model": NAME, "maps": spec, "policy_count": 1, "last": policy.layers[1]}
        return Content(arrays | {"policies/anchors": policy.anchors}, attrs)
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
    if own := below(arrays, "navigator/"):
        navigator = Navigator.from_state(attrs["maps"], own, spaces.actions, allow_import)
        return AnchorPolicies(navigator, arrays["policies/anchors"], (1, attrs["last"]))
    own = below(arrays, "network/")
    network = Checkpoint.from_state(attrs["maps"], own, spaces.actions, allow_import)
    weights, layers = arrays.get("policies/heads"), (1, attrs["last"])
    return NetworkPolicies(network, weights, layers, attrs["temperature"], attrs.get("head", 0))
