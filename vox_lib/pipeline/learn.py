"""learn@h: features for the layer, from every step that is valid for it."""

from vox_lib.artifacts import checkpoint
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.lineage import handed_on
from vox_lib.artifacts.names import checkpoint_name
from vox_lib.models.interface import part
from vox_lib.models.select.choice import select_model
from vox_lib.models.select.evidence import NO_SHARED_STATES, for_learning
from vox_lib.workspace.workspace import Workspace

_LOSSES = {"gap": "gap", "loss_values": "value loss", "loss_replearn": "RepLearn loss"}


def run(workspace: Workspace, layer: int) -> str:
    name = workspace.store.name("features", layer)
    provenance, context = workspace.provenance(name), workspace.context(name)
    evidence = for_learning(workspace, layer, context)
    content, state = part(select_model(evidence), "fit").fit(workspace, layer, evidence)

    attrs = {"kind_of_state": evidence.kind or NO_SHARED_STATES} | content.attrs | context.record()
    attrs.setdefault("states_found", attrs["cells"])
    users_code = workspace.manifest("learn").splitlines()[1:]  # The first line is VoX's revision.
    attrs["handed_on"] = handed_on(Content(content.arrays, attrs), state, users_code)
    companions = {checkpoint_name(name.layer): checkpoint.encode(*state, provenance)}
    workspace.store.write(provenance, Content(content.arrays, attrs), companions)
    losses = (f", {title} {attrs[key]:.2g}" for key, title in _LOSSES.items() if key in attrs)
    return f"{attrs['states_found']:,} states found, d = {attrs['dim']:,}{''.join(losses)}"
