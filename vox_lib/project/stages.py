"""The stages, with the settings that each reads and the files that it writes."""

from dataclasses import dataclass

from vox_lib.artifacts.names import COVERAGE, FINDINGS, METRICS, PROGRESS, REPORT

# The report shows these, also where they change no other file.
_SHOWN = ("explorer", "device", "collect", "features", "replearn", "spanner", "cover", "plan")


@dataclass(frozen=True)
class Stage:
    summary: str
    settings: tuple[str, ...]
    outputs: tuple[str, ...]  # A per-layer stage's are in the layer's folder.
    per_layer: bool = False
    plays: bool = False  # Under some settings, at least.


STAGES = {
    "collect": Stage(
        "roll in by the cover and try what is untried",
        ("seed", "collect"),
        ("transitions.h5",),
        per_layer=True,
        plays=True,
    ),
    "learn": Stage(
        "learn the layer's features by RepLearn",
        ("seed", "device", "features", "replearn"),
        ("features.h5", "features.pt"),
        per_layer=True,
    ),
    "spanner": Stage(
        "choose the layer's policies",
        ("seed", "explorer", "spanner"),
        ("spanner.h5",),
        per_layer=True,
        plays=True,
    ),
    "cover": Stage("emit the cover for the next layer", ("cover",), ("cover.h5",), per_layer=True),
    "plan": Stage(
        "plan for the environment's reward",
        ("seed", "horizon", "plan"),
        ("data/policy.h5",),
        plays=True,
    ),
    "evaluate": Stage(
        "measure the return and the coverage",
        ("seed", "evaluate"),
        ("data/evaluation.h5", METRICS, COVERAGE, PROGRESS, FINDINGS),
        plays=True,
    ),
    "report": Stage("write the run up as one page", _SHOWN, (REPORT,)),
}


def manifest_name(stage: str) -> str:
    return f"data/code/{stage}.txt"
