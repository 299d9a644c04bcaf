"""Settings taken together: which leave others unused, and which do not suit each other."""

from typing import Any

from vox_lib.errors import VoxError
from vox_lib.settings.schema import EXPLORERS, MAX_GROUPS, Settings

_READS: dict[str, set[str]] = {  # Of the `spanner` settings that are for explorers alone.
    "vox": {"c", "epsilon", "restart"},
    "spanrl": {"c", "epsilon", "restart"},
    "design": {"c", "ridge"},
    "elliptic": {"ridge", "bonus"},
    "uniform": set(),
}


def used_by(settings: Settings, stage: str, keys: tuple[str, ...]) -> dict[str, Any]:
    """The values of a stage's top-level keys, less the settings that others leave unused.

    The cap and the extensions are left out too: they matter only where they cut. Datasets count by
    their digests.
    """
    spanner, unused = settings.spanner, set()
    if settings.explorer in EXPLORERS:  # The user's own may read any.
        unused = {"c", "epsilon", "restart", "ridge", "bonus"} - _READS[settings.explorer]
        unused |= {"psdp_episodes", "regression"} if spanner.lin_opt != "psdp" else set()
        unused |= {"estvec_episodes"} if spanner.lin_est != "estvec" else set()
    planning = {"episodes", "regression"} if settings.plan.method != "psdp" else set()
    of_collect = {"max_steps", "extend_to", "datasets"}
    exclude = {"collect": of_collect, "spanner": unused, "plan": planning}
    return settings.model_dump(include=set(keys), exclude=exclude) | fitting(settings, stage)


def fitting(settings: Settings, stage: str) -> dict[str, Any]:
    """The settings of `learn` that PSDP uses in this stage, where it fits the whole class."""
    by_class = {
        "spanner": (settings.spanner.lin_opt, settings.spanner.regression),
        "plan": (settings.plan.method, settings.plan.regression),
    }.get(stage) == ("psdp", "class")
    return settings.model_dump(include={"features", "device"}) if by_class else {}


def check_together(settings: Settings) -> None:
    model = settings.forced_model
    if reason := _cannot_serve(model, settings):
        asked = f"features.model is {model}"
        if settings.features.model == "auto":
            asked = f"features.history is {settings.features.history}, which needs the network"
        raise VoxError(f"{asked}, but {reason}. Set either back to its default.")
    if model == "auto" and settings.stride > 1 and (setting := settings.layerwise_because):
        raise VoxError(needs_a_stride_of_1(settings.stride, setting))


def needs_a_stride_of_1(stride: int, setting: str) -> str:
    return (
        f"collect.stride is {stride}, which needs a model for all layers, but {setting} asks for "
        "features of each layer. Set collect.stride=1, or that setting back to its default, or set "
        "features.model=network."
    )


def check_groups(horizon: int, stride: int) -> None:
    if horizon > MAX_GROUPS * stride:
        raise VoxError(
            f"horizon is {horizon:,}, but with a stride of {stride} the limit is "
            f"{MAX_GROUPS * stride:,}, as each group of layers has four stages. Lower horizon, or "
            f"set collect.stride to {-(-horizon // MAX_GROUPS)} or more."
        )


def _cannot_serve(model: str, settings: Settings) -> str:
    """Why a forced model does not go with the other settings, if it does not."""
    features, spanner = settings.features, settings.spanner
    if model in ("layerwise", "tabular") and features.history not in ("auto", 0):
        return f"features.history is {features.history}, and only the network sees earlier steps"
    if model == "layerwise" and settings.stride > 1:
        return f"collect.stride is {settings.stride}, and it learns one layer at a time"
    if model == "tabular" and settings.dense_because:
        return f"{settings.dense_because} asks for learned features, and a table only counts"
    conflicts = {
        "features.kind is tabular, which asks for a table": features.kind == "tabular",
        "replearn.borrow is false, and one network serves all layers": not settings.replearn.borrow,
        "spanner.lin_opt is psdp, and its oracles use stored steps": spanner.lin_opt != "fqi",
        "spanner.lin_est is estvec, and its oracles use stored steps": spanner.lin_est != "offline",
    }
    return next((reason for reason, holds in conflicts.items() if holds and model == "network"), "")


def cautions(settings: Settings, actions: int) -> list[str]:
    """Settings that are allowed, but unlikely to serve an environment with so many actions."""
    if settings.collect.episodes == "auto" or settings.collect.episodes >= 5 * actions:
        return []
    return [
        f"collect.episodes is {settings.collect.episodes}, which is few for {actions} actions: "
        "each state needs a few episodes per action."
    ]
