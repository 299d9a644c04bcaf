"""learn@h: features for the layer, from every step that is valid for it."""

from dataclasses import asdict, fields

from vox_lib.artifacts import checkpoint, layer_formats, pooled_format
from vox_lib.artifacts.hdf5 import Content, digest_of
from vox_lib.artifacts.names import Name, checkpoint_name
from vox_lib.collecting import remainder
from vox_lib.collecting.layered import Precedent
from vox_lib.learners.evidence import information
from vox_lib.learners.pooled import moves_in, pooled_model
from vox_lib.learners.survey import Kind, Survey
from vox_lib.workspace.layer_rows import learn_alone
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    name, settings = Name("features", layer), workspace.settings
    provenance, given = workspace.provenance(name), workspace.circumstances(name)
    survey, kind = _surveyed(workspace, layer)
    shareable = kind == "exact" or settings.replearn.borrow or settings.collect.stride > 1
    if kind and shareable and given["sparse"]:
        content, state = _pooled(workspace, layer, survey, kind)
    else:
        learned, earlier = learn_alone(workspace, layer, kind == "exact" and not survey.ignored)
        content = layer_formats.with_earlier(layer_formats.encode_features(learned), earlier)
        state = learned.stored.features.state()
    attrs = content.attrs | given.record() | {"kind_of_state": kind or "layered"}
    attrs["handed_on"] = _handed_on(Content(content.arrays, attrs), state)
    companions = {checkpoint_name(layer): checkpoint.encode(*state, provenance)}
    workspace.store.write(provenance, Content(content.arrays, attrs), companions)
    return f"d = {attrs['dim']:,}, gap {attrs['gap']:.2g}"


def _handed_on(content: Content, state: checkpoint.State) -> str:
    """A digest of all that later episodes depend on: the maps, and what `collect` judges by."""
    keys = ["maps", "earlier", "kind_of_state", *(item.name for item in fields(Precedent))]
    earlier = {k: v for k, v in content.arrays.items() if k.startswith("earlier/") and "/map/" in k}
    return digest_of({key: content.attrs.get(key) for key in keys}, state[1] | earlier)


def _surveyed(workspace: Workspace, layer: int) -> tuple[Survey, Kind | None]:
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


def _pooled(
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
