"""What a stage's result can depend on: earlier results, and not the settings that gave them."""

import json
from dataclasses import dataclass
from typing import Any, Self

from vox_lib.artifacts.files import sha256

_PROVENANCE = ("settings", "code", "inputs", "recipe", "digest", "companions", "assumed")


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


def _joined(*parts: Any) -> str:
    return sha256(json.dumps(parts, sort_keys=True).encode())
