"""spanner@h: the layer's policies."""

from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.sighting_format import encode_tally
from vox_lib.models.interface import part
from vox_lib.models.stored import model_at
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    store, name = workspace.store, workspace.store.name("spanner", layer)
    rng = workspace.rng(Stream.SPANNER, name.layer)
    provenance, context = workspace.provenance(name), workspace.context(name)
    collector = workspace.collector(rng, context.allowance)
    content = part(model_at(store, layer), "spanner").choose(workspace, layer, collector, rng)
    arrays = content.arrays | encode_tally(workspace.tally)
    store.write(provenance, Content(arrays, content.attrs | context.record(collector)))
    if content.attrs["capped"]:
        workspace.say(
            f"Notice: at layer {layer} the explorer hit its step limit, so its oracles are noisy. "
            "Raise spanner.epsilon or the oracles' episodes."
        )
    return f"{content.attrs['policy_count']:,} policies, {content.attrs['swaps']} swaps"
