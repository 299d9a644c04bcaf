"""Settings taken together: which leave others unused, and which do not suit each other."""

from typing import Any

from vox_lib.errors import VoxError
from vox_lib.settings.schema import EXPLORERS, Settings

_READS: dict[str, set[str]] = {  # Of the `spanner` settings that are for explorers alone.
    "vox": {"c", "epsilon", "restart"},
    "spanrl": {"c", "epsilon", "restart"},
    "design": {"c", "ridge"},
    "elliptic": {"ridge", "bonus"},
    "uniform": set(),
}


def used_by(settings: Settings, stage: str, keys: tuple[str, ...]) -> dict[str, Any]:
    """The values of a stage's top-level keys, less the settings that others leave unused.

    The cap is left out too: it matters only where it cuts.
    """
    spanner, unused = settings.spanner, set()
    if settings.explorer in EXPLORERS:  # The user's own may read any.
        unused = {"c", "epsilon", "restart", "ridge", "bonus"} - _READS[settings.explorer]
        unused |= {"psdp_episodes", "regression"} if spanner.lin_opt != "psdp" else set()
        unused |= {"estvec_episodes"} if spanner.lin_est != "estvec" else set()
    planning = {"episodes", "regression"} if settings.plan.method != "psdp" else set()
    exclude = {"collect": {"max_steps"}, "spanner": unused, "plan": planning}
    return settings.model_dump(include=set(keys), exclude=exclude) | fitting(settings, stage)


def fitting(settings: Settings, stage: str) -> dict[str, Any]:
    """The settings of `learn` that PSDP uses in this stage, where it fits the whole class."""
    by_class = {
        "spanner": (settings.spanner.lin_opt, settings.spanner.regression),
        "plan": (settings.plan.method, settings.plan.regression),
    }.get(stage) == ("psdp", "class")
    return settings.model_dump(include={"features", "device"}) if by_class else {}


def check_together(settings: Settings) -> None:
    if settings.collect.stride > 1 and (setting := settings.dense_because):
        raise VoxError(
            f"collect.stride is {settings.collect.stride}, which needs the pooled model, but "
            f"{setting} asks for features of each layer. Set either back to its default."
        )


def doubts(settings: Settings, actions: int) -> list[str]:
    """Settings that are allowed, but unlikely to serve an environment with so many actions."""
    if settings.collect.episodes == "auto" or settings.collect.episodes >= 5 * actions:
        return []
    return [
        f"collect.episodes is {settings.collect.episodes}, which is few for {actions} actions: "
        "each state needs a few episodes per action."
    ]
