"""What a layer with features of its own hands on, for `collect` and `learn` to judge by."""

from dataclasses import fields

from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.collecting.layered import Precedent


def precedent_for(store: Store, layer: int) -> Precedent:
    attrs = store.attrs(Name("features", layer - 1)) if layer > 1 else {}
    return Precedent(*(attrs.get(item.name, item.default) for item in fields(Precedent)))
