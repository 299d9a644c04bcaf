"""Where each artifact lives, and which stage makes it."""

from dataclasses import dataclass

ENVIRONMENT = "data/environment.yaml"
EXTENT = "data/horizon.yaml"
METRICS = "data/metrics.json"
FINDINGS = "data/findings.json"
COVERAGE = "data/coverage.csv"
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
    layer: int = 0

    def __str__(self) -> str:
        return f"{layer_folder(self.layer) if self.layer else 'data'}/{self.kind}.h5"

    @property
    def stage(self) -> str:
        return STAGE_OF[self.kind] + (f"@{self.layer}" if self.layer else "")


def groups(horizon: int, stride: int) -> range:
    """The first layer of each group of four stages."""
    return range(1, horizon + 1, stride)


def chain(horizon: int, stride: int) -> list[Name]:
    layers = [Name(kind, layer) for layer in groups(horizon, stride) for kind in LAYER_KINDS]
    return [*layers, Name("policy"), Name("evaluation")]
