"""Where each artifact lives, and which stage makes it."""

from dataclasses import dataclass

ENVIRONMENT = "data/environment.yaml"
EXTENT = "data/horizon.yaml"
METRICS = "data/metrics.json"
FINDINGS = "data/findings.json"
COVERAGE = "data/coverage.csv"
PROGRESS = "data/progress.csv"
REPORT = "data/report.html"

LAYER_KINDS = ("transitions", "features", "spanner", "cover")
STAGE_OF = {
    "transitions": "collect",
    "features": "learn",
    "spanner": "spanner",
    "cover": "cover",
    "policy": "plan",
    "evaluation": "evaluate",
}


def layer_folder(layer: int) -> str:
    return f"data/layer_{layer:03d}"


def checkpoint_name(layer: int) -> str:
    return f"{layer_folder(layer)}/features.pt"


@dataclass(frozen=True)
class Name:
    """One HDF5 artifact. Each is made from the one before it, so a run is a single chain."""

    kind: str
    layer: int = 0  # The number of its group; 0 for a file of the whole run.

    def __str__(self) -> str:
        return f"{layer_folder(self.layer) if self.layer else 'data'}/{self.kind}.h5"

    @property
    def stage(self) -> str:
        return STAGE_OF[self.kind] + (f"@{self.layer}" if self.layer else "")


def groups(horizon: int, stride: int, extensions: int = 0) -> list[int]:
    """The number of each group of four stages, which is its first layer.

    Each extension goes over the layers again, and its numbers are H more than the last one's.
    """
    firsts = range(1, horizon + 1, stride)
    return [done * horizon + first for done in range(1 + extensions) for first in firsts]


def place_of(group: int, horizon: int) -> tuple[int, int]:
    """The group's extension, which is 0 for the run's first pass, and its first layer."""
    extension, earlier_layers = divmod(group - 1, horizon)
    return extension, earlier_layers + 1


def chain(numbers: list[int]) -> list[Name]:
    layers = [Name(kind, group) for group in numbers for kind in LAYER_KINDS]
    return [*layers, Name("policy"), Name("evaluation")]
