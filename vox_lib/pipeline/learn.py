"""learn@h: features for the layer, from every step that is valid for it."""

from dataclasses import fields

from vox_lib.artifacts import checkpoint, layer_formats
from vox_lib.artifacts.hdf5 import Content, digest_of
from vox_lib.artifacts.names import Name, checkpoint_name
from vox_lib.collecting.layered import Precedent
from vox_lib.workspace.layer_rows import learn_alone
from vox_lib.workspace.pooled_rows import learn_pooled, surveyed
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    name, settings = Name("features", layer), workspace.settings
    provenance, given = workspace.provenance(name), workspace.circumstances(name)
    survey, kind = surveyed(workspace, layer)
    shareable = kind == "exact" or settings.replearn.borrow or settings.collect.stride > 1
    if kind and shareable and given["sparse"]:
        content, state = learn_pooled(workspace, layer, survey, kind)
    else:
        learned, earlier = learn_alone(workspace, layer, kind == "exact" and not survey.ignored)
        content = layer_formats.with_earlier(layer_formats.encode_features(learned), earlier)
        state = learned.stored.features.state()
    attrs = content.attrs | given.record() | {"kind_of_state": kind or "layered"}
    users_code = workspace.manifest("learn").splitlines()[1:]
    attrs["handed_on"] = _handed_on(Content(content.arrays, attrs), state, users_code)
    companions = {checkpoint_name(layer): checkpoint.encode(*state, provenance)}
    workspace.store.write(provenance, Content(content.arrays, attrs), companions)
    return f"d = {attrs['dim']:,}, gap {attrs['gap']:.2g}"


def _handed_on(content: Content, state: checkpoint.State, users_code: list[str]) -> str:
    """A digest of the maps, the user's code that they run, and what `collect` judges by."""
    keys = ["maps", "earlier", "kind_of_state", *(item.name for item in fields(Precedent))]
    earlier = {k: v for k, v in content.arrays.items() if k.startswith("earlier/") and "/map/" in k}
    attrs = {key: content.attrs.get(key) for key in keys}
    return digest_of(attrs | ({"code": users_code} if users_code else {}), state[1] | earlier)
