"""Going on to a higher total of steps, in new groups that pass over the layers again.

dvc.yaml lists those groups before anyone knows which layers need more. The others' stay idle.
"""

import numpy as np

from vox_lib.artifacts import checkpoint
from vox_lib.artifacts.episode_format import encode_recording
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.lineage import result_digest
from vox_lib.artifacts.names import Name, checkpoint_name, groups
from vox_lib.artifacts.store import Store
from vox_lib.models.select.evidence import states_are_endless
from vox_lib.workspace.workspace import Workspace

NOTHING_LEFT = (
    "The cap cut no layer, so more steps have nothing left to try. To play more in each layer, "
    "raise collect.episodes."
)


def first_open_layer(store: Store) -> int | None:
    """The first that could use more steps. Every later one is then played again too."""
    about = store.description
    if states_are_endless(store, about.horizon + 1):
        return 1
    for layer in groups(about.horizon, about.stride):
        playing = (store.name(kind, layer) for kind in ("transitions", "spanner"))
        if any(store.attrs(name).get("cut") for name in playing):
            return layer
    return None


def reason_not_to_extend(workspace: Workspace, total: int) -> str:
    """For a run that is up to date. It is empty if more steps would be played."""
    store, collect = workspace.store, workspace.settings.collect
    played = workspace.context(Name("policy")).played
    allowed = [*collect.extend_to, *([] if collect.max_steps == "auto" else [collect.max_steps])]
    if total <= max([played, *allowed]):
        return f"The run has played {played:,} steps, of {max([played, *allowed]):,} allowed."
    return "" if first_open_layer(store) or store.attrs(Name("policy"))["cut"] else NOTHING_LEFT


def stays_idle(workspace: Workspace, name: Name) -> bool:
    store, about = workspace.store, workspace.store.description
    if name.layer <= about.horizon:
        return False
    if name.kind != "transitions":
        return store.is_idle(name.layer)
    context = workspace.context(name)
    if context.played - context.played_in_pass >= context["max_steps"]:
        return True
    with store.working_on(store.group_of(0)):
        first = first_open_layer(store)
    if first is None and about.layer_of(name.layer) == 1:
        workspace.say(f"Notice: {NOTHING_LEFT}")
    return first is None or about.layer_of(name.layer) < first


def write_idle(workspace: Workspace, name: Name) -> str:
    """A file with no results. It names the one that still stands, which later stages depend on."""
    store, about, provenance = (
        workspace.store,
        workspace.store.description,
        workspace.provenance(name),
    )
    with store.working_on(store.group_of(0)):
        standing = store.name(name.kind, about.layer_of(name.layer))
    attrs = {"idle": True, "stands": str(standing), "result": result_digest(store.attrs(standing))}
    arrays, companions = {}, {}
    if name.kind == "transitions":
        arrays = encode_recording(about.environment.spaces.no_episodes(), np.zeros(0, "<u8"))
        attrs["assumed"] = {"max_steps": workspace.context(name)["max_steps"]}
    if name.kind == "features":
        companions[checkpoint_name(name.layer)] = checkpoint.encode({}, {}, provenance)
        attrs["handed_on"] = attrs["stands"]
    store.write(provenance, Content(arrays, attrs), companions)
    return f"idle, as {standing.stage} stands"
