"""What a stage's result can depend on: earlier results, and not the settings that gave them."""

import json
from dataclasses import dataclass
from typing import Any, Self

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.files import sha256
from vox_lib.artifacts.hdf5 import Content, digest_of

_PROVENANCE = ("settings", "code", "inputs", "recipe", "digest", "companions", "assumed")
# The attributes of features.h5 that a later `collect` may read.
_HANDED_ON = ("maps", "earlier", "kind_of_state", "live", "upheld", "overturned")


@dataclass(frozen=True)
class Lineage:
    """Digests of a run up to some artifact."""

    whole: str  # Every result.
    played: str  # The episodes, and what each `learn` hands on to those of later layers.
    last: str  # The last result alone.

    @classmethod
    def of(cls, environment: str) -> Self:
        return cls(environment, environment, environment)

    def then(self, attrs: dict[str, Any]) -> Self:
        last = result_digest(attrs)
        felt = {"transitions": last, "features": attrs.get("handed_on", last)}.get(attrs["kind"])
        played = _joined(self.played, felt) if felt else self.played
        return type(self)(_joined(self.whole, last), played, last)

    def input_of(self, kind: str) -> str:
        """`collect` reads the last cover, but no spanner and no trace of learning."""
        return _joined(self.played, self.last) if kind == "transitions" else self.whole


def result_digest(attrs: dict[str, Any]) -> str:
    """Of an artifact's datasets and findings, whatever they were made from."""
    return _joined({key: value for key, value in attrs.items() if key not in _PROVENANCE})


def handed_on(features: Content, state: State, users_code: list[str]) -> str:
    """A digest of all that later episodes take from a `learn` stage.

    That is its maps, the user's code that they run, and what `collect` judges by.
    """
    attrs = {key: features.attrs.get(key) for key in _HANDED_ON}
    if users_code:
        attrs["code"] = users_code
    earlier_maps = {
        name: array
        for name, array in features.arrays.items()
        if name.startswith("earlier/") and "/map/" in name
    }
    return digest_of(attrs, state[1] | earlier_maps)


def _joined(*parts: Any) -> str:
    return sha256(json.dumps(parts, sort_keys=True).encode())
