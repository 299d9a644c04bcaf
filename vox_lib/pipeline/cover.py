"""cover@h: the cover for layer h+1, from the policies of layers h-1 and h."""

from vox_lib.models.interface import part
from vox_lib.models.stored import model_at
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    store = workspace.store
    provenance = workspace.provenance(store.name("cover", layer))
    content = part(model_at(store, layer), "cover").emit(workspace, layer)
    store.write(provenance, content)
    last = layer + store.description.stride
    return f"{content.attrs['policy_count']:,} policies for layer {last}"
