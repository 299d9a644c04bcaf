"""Reading and writing covers and policies, whichever model made them."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from vox_lib.artifacts import hdf5
from vox_lib.artifacts.files import write_whole
from vox_lib.artifacts.hdf5 import Content, DamagedError, Provenance
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.policy_format import PolicySpec, check_destination
from vox_lib.artifacts.store import Store
from vox_lib.errors import NewerFormatError, VoxError
from vox_lib.models.interface import Attrs, StoredCover, part
from vox_lib.models.select import choice
from vox_lib.policies.per_layer import uniform_play
from vox_lib.policies.protocol import PolicySet, Portable


def model_of(attrs: Attrs) -> str:
    """The model that wrote a features.h5 or a policy file with these attributes."""
    if "model" not in attrs:  # The first two models are known by what their files hold.
        has_counts = "change" in attrs or "policies/actions" in attrs.get("datasets", ())
        return "tabular" if has_counts else "layerwise"
    if attrs["model"] not in choice.MODELS:
        raise NewerFormatError(
            f"This file holds the model {attrs['model']!r}, which this VoX lacks. Upgrade VoX."
        )
    return str(attrs["model"])


def model_at(store: Store, layer: int) -> str:
    """The model that the `learn` stage of this layer's group picked."""
    return model_of(store.attrs(store.name("features", layer)))


def last_model(store: Store) -> str:
    """It has seen every step, so it plans for the run and speaks for it."""
    return model_at(store, store.description.horizon)


def read_cover(store: Store, layer: int) -> StoredCover:
    """The cover for `layer`, which the layer before it emits."""
    if layer > 1:
        return part(model_at(store, layer - 1), "format").read_cover(store, layer)
    uniform = uniform_play(store.description.environment.spaces.actions)
    return StoredCover(
        uniform.policies, uniform.weights, np.zeros((1, 2), dtype=int), serves_next=True
    )


def roll_in_cover(store: Store, layer: int) -> StoredCover:
    """The same, but an extension begins with the last cover if that serves every layer."""
    if layer > 1 or not (store.extension and store.attrs(store.name("cover", 0)).get("serves_all")):
        return read_cover(store, layer)
    with store.working_on(store.group_of(0)):
        return read_cover(store, store.description.horizon + 1)


def newest_cover(store: Store, layer: int) -> StoredCover:
    """The same, unless the run's newest cover serves every layer."""
    about, newest = store.description, None
    with suppress(VoxError):  # The run may have stopped part of the way.
        for group in about.groups:
            newest = newest if store.is_idle(group) else store.attrs(Name("cover", group))
    if not (newest and newest.get("serves_all")) or layer == 1:
        return read_cover(store, layer)
    with store.working_on(newest["layer"]):
        cover = read_cover(store, about.layer_of(newest["layer"]) + 1)
    return replace(cover, policies=cover.policies.subset(np.arange(len(cover.weights)), layer - 1))


def encode_policy(policy: PolicySet, spec: PolicySpec) -> Content:
    """The content of a file that stands alone."""
    # The network is asked last, since its format loads torch.
    encodings = (part(model, "format").encode_policy(policy) for model in reversed(choice.MODELS))
    content = next(filter(None, encodings))
    return Content(content.arrays, content.attrs | asdict(spec))


def save_policy(path: Path, policy: PolicySet, spec: PolicySpec) -> None:
    check_destination(path)
    hdf5.write(path, Provenance("policy", 0), encode_policy(policy, spec))


def export_policy(path: Path, policy: PolicySet, spec: PolicySpec) -> None:
    """As ONNX. It may replace an earlier export, but no other file."""
    if not isinstance(policy, Portable):
        raise VoxError(
            "Only the network's policies can be exported to ONNX, and this one is of another model "
            "or plays at random. Set features.model=network, or use `save`."
        )
    if path.exists() and (path.is_dir() or (path.suffix != ".onnx" and path.stat().st_size)):
        raise VoxError(f"{path} exists and is no .onnx file, so it is kept. Choose another name.")
    write_whole(path, policy.to_onnx(spec.spaces, spec.horizon))


def read_policy(store: Store) -> PolicySet:
    """The run's own planned policy."""
    return _decode_policy(store.read(Name("policy")), store.allow_import)[0]


def load_policy(path: Path, allow_import: bool) -> tuple[PolicySet, PolicySpec]:
    content = hdf5.read(path, str(path))
    if content.attrs["kind"] != "policy":
        raise DamagedError(f"{path} holds {content.attrs['kind']}, not a policy.")
    return _decode_policy(content, allow_import)


def _decode_policy(content: Content, allow_import: bool) -> tuple[PolicySet, PolicySpec]:
    spec = PolicySpec.from_attrs(content.attrs)
    decode = part(model_of(content.attrs), "format").decode_policy
    return decode(content, spec.spaces, allow_import), spec
