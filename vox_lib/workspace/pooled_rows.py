"""The steps for a layer that shares its cells with others, and the model that they give."""

from dataclasses import asdict

from vox_lib.artifacts import checkpoint, pooled_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.collecting import remainder
from vox_lib.learners.evidence import information
from vox_lib.learners.pooled import moves_in, pooled_model
from vox_lib.learners.survey import Kind, Survey
from vox_lib.workspace.workspace import Workspace


def surveyed(workspace: Workspace, layer: int) -> tuple[Survey, Kind | None]:
    """While layers are learned alone, the newest episodes are enough to see that this goes on."""
    store = workspace.store
    spaces = store.description.environment.spaces
    if layer > 1 and not store.shares_cells(layer - 1):
        survey = Survey.of(store.experience(layer, only=True), spaces)
        if not len(survey.experience) or survey.kind is None:
            return survey, None
    survey = Survey.of(store.experience(layer), spaces)
    if workspace.settings.features.kind == "tabular":
        return survey, "exact"
    return survey, survey.forced_kind if store.description.stride > 1 else survey.kind


def learn_pooled(
    workspace: Workspace, layer: int, survey: Survey, kind: Kind
) -> tuple[Content, checkpoint.State]:
    store, pooling = workspace.store, workspace.settings.replearn.borrow
    last, data = layer + store.description.stride - 1, store.transitions(layer)
    experience = store.experience(layer)
    workspace.show(f"pooling {len(experience):,} steps")
    if layer > 1 and not len(data) and store.is_pooled(layer - 1):  # The cap left nothing new.
        model = store.model(layer - 1)
        moves = moves_in(experience, model.cells.partition, model.action_count)
    else:
        model, moves = pooled_model(experience, survey, kind, pooling)
    if kind == "continuous":
        left = remainder.of_continuum(survey, last)
    else:
        left = remainder.of_model(model, moves, last)
    content = pooled_format.encode_model(
        model,
        layer,
        model.cells(data.observations),
        data.actions,
        moves.firsts,
        dim=int(model.reachable(last + 1).sum()),
        cells=model.size,
        information=float(information(moves.before, moves.actions, moves.after).mean()),
        change=model.change,
        ignored=[*survey.ignored],
        repeats=bool(not model.change and (kind == survey.kind or survey.recurs)),
        **asdict(left),
    )
    return content, pooled_format.model_state(model)
