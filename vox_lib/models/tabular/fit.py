"""The counts of all steps so far, and what they leave untried."""

from dataclasses import asdict

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import Content
from vox_lib.cells.cell_steps import CellSteps, cell_steps_in
from vox_lib.models.select.evidence import Evidence
from vox_lib.models.select.kind_of_state import Kind
from vox_lib.models.stored import model_at
from vox_lib.models.tabular import NAME, untried
from vox_lib.models.tabular.counting import count_model
from vox_lib.models.tabular.format import encode_model, model_state, read_model
from vox_lib.stats.information import information
from vox_lib.stats.time_and_history import DECISIVE_SHARE, LabelledSteps, TimeAndHistory
from vox_lib.workspace.workspace import Workspace


def fit(workspace: Workspace, layer: int, evidence: Evidence) -> tuple[Content, State]:
    diagnosis, kind = evidence.diagnosis, evidence.kind
    assert diagnosis and kind
    store, pooling = workspace.store, workspace.settings.replearn.borrow
    about, data = store.description, store.transitions(layer)
    last = layer + about.stride - 1
    experience = store.experience(layer)
    workspace.show(f"pooling {len(experience):,} steps")
    # The counts of a group from before the extension lack the steps of later layers.
    follows_on = layer > 1 and store.group_of(layer - 1) > store.extension * about.horizon
    if (
        follows_on and model_at(store, layer - 1) == NAME and not len(data)
    ):  # The cap left nothing new.
        model = read_model(store, layer - 1)
        cell_steps = cell_steps_in(experience, model.cells.partition, model.action_count)
    else:
        model, cell_steps = count_model(experience, diagnosis, kind, pooling)
    if kind == "continuous":
        left = untried.of_continuum(diagnosis, last)
    else:
        left = untried.of_model(model, cell_steps, last)
    nats = information(cell_steps.before, cell_steps.actions, cell_steps.after)
    content = encode_model(
        model,
        layer,
        model.cells(data.observations),
        data.actions,
        cell_steps.firsts,
        dim=int(model.reachable(last + 1).sum()),
        cells=model.size,
        information=float(nats.mean()),
        change=model.change,
        by_time=bool(model.change and pooling and _is_due_to_time(cell_steps, kind)),
        ignored=[*diagnosis.ignored],
        repeats=bool(not model.change and (kind == diagnosis.kind or diagnosis.recurs)),
        **asdict(left),
    )
    return content, model_state(model)


def _is_due_to_time(cell_steps: CellSteps, kind: Kind) -> bool:
    """Whether the verdict may say so. A hidden state or a new layout also makes layers differ."""
    if kind == "continuous":
        return False  # Its cells are too coarse to tell.
    steps = LabelledSteps(cell_steps.before, cell_steps.actions, cell_steps.layers)
    tests = TimeAndHistory(steps, cell_steps.after)
    return tests.share_of_time >= DECISIVE_SHARE and not tests.best_history
