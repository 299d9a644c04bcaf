"""The one place that picks a model, for `collect` and `learn` alike."""

from collections.abc import Callable
from typing import NamedTuple

from vox_lib.errors import VoxError
from vox_lib.models.select.evidence import Evidence
from vox_lib.settings.combinations import needs_a_stride_of_1


class Model(NamedTuple):
    package: str  # It has one module for each part in `interface`.
    suits: Callable[[Evidence], bool]


def _states_cannot_be_listed(evidence: Evidence) -> bool:
    """Whether dynamics repeat among too many states, and the settings let a network take them."""
    context = evidence.context
    if evidence.stage == "learn" or not (evidence.needs_generalising or evidence.history):
        return False  # Only `collect` can turn to the network, whose episodes it must steer.
    return bool(context["network"])


def _states_can_be_listed(evidence: Evidence) -> bool:
    """Whether layers share their states, and the settings let one table hold them."""
    if evidence.kind is None:
        return False
    # Noisy cells serve a single layer badly, so they need pooling. A stride leaves no choice.
    needs_no_pooling = evidence.kind == "exact" or evidence.stride > 1
    if evidence.stage == "collect" and needs_no_pooling:
        return True  # Counts then steer the episodes, even if `learn` must write dense features.
    return bool((needs_no_pooling or evidence.context["borrow"]) and evidence.context["sparse"])


# The first that suits is taken.
MODELS = {
    "network": Model("vox_lib.models.network", _states_cannot_be_listed),
    "tabular": Model("vox_lib.models.tabular", _states_can_be_listed),
    "layerwise": Model("vox_lib.models.layerwise", lambda evidence: True),
}


def select_model(evidence: Evidence) -> str:
    if (forced := evidence.context["model"]) != "auto":
        return str(forced)
    name = evidence.settled or next(name for name, model in MODELS.items() if model.suits(evidence))
    if name == "layerwise" and evidence.stride > 1:  # Any other such setting was refused at once.
        raise VoxError(needs_a_stride_of_1(evidence.stride, "features.dim"))
    return name
