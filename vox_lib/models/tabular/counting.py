"""One sparse model from every step of every layer.

Over the class of all tables on its cells, the counted chances minimise RepLearn's loss for every
discriminator at once, so its gap is zero with no search.
"""

from dataclasses import replace

import numpy as np

from vox_lib.cells.cell_steps import CellSteps, cell_steps_in, eras
from vox_lib.cells.partitions import Centres, Exact, Partition
from vox_lib.data.experience import Experience
from vox_lib.models.select.kind_of_state import Diagnosis, Kind
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.shared_cells import SharedCells
from vox_lib.models.tabular.smoothing import fine_centres, grid, smoothed

# Occupied boxes in the grid that steers collection in a continuous state. More boxes explore more
# finely, and each needs its own tries.
_BOXES = 800
_MOST_BINS = 50  # Along one column, so that a state of one number is not cut into all 800.


def coarse_partition(diagnosis: Diagnosis, kind: Kind) -> Partition:
    """Cells that are cheap to compute, by which collection steers and decides when to stop."""
    if kind == "continuous":
        boxes = grid(diagnosis.experience.values(), _BOXES, _MOST_BINS)
        boxes.widths[[*diagnosis.ignored]] = np.inf
        return boxes
    return Exact(diagnosis.ignored) if kind == "exact" else diagnosis.clusters


def count_model(
    experience: Experience, diagnosis: Diagnosis, kind: Kind, pooling: bool
) -> tuple[CountModel, CellSteps]:
    """Without `pooling`, or once layers contradict each other, each layer keeps to its own rows."""
    partition: Exact | Centres = Exact(diagnosis.ignored)
    if kind == "clusters":
        partition = replace(diagnosis.clusters, radius=np.inf)
    elif kind == "continuous":
        partition = fine_centres(diagnosis.experience, diagnosis.spaces.actions.count)
    cell_steps = cell_steps_in(experience, partition, diagnosis.spaces.actions.count)
    model = _counted(cell_steps, partition, first_change(diagnosis, kind, cell_steps, pooling))
    if kind == "continuous" and not model.change:
        model = smoothed(model, cell_steps, experience)
    return model, cell_steps


def recounted(model: CountModel, experience: Experience) -> CountModel:
    """The counts of `experience` in the model's partition. A new observation may add a cell."""
    partition = model.cells.partition
    cell_steps = cell_steps_in(experience, partition, model.action_count)
    if model.smoothed:
        return smoothed(_counted(cell_steps, partition, 0), cell_steps, experience)
    # The new steps may be the first to show that layers disagree.
    return _counted(cell_steps, partition, model.change or cell_steps.first_change())


def first_change(diagnosis: Diagnosis, kind: Kind, cell_steps: CellSteps, pooling: bool) -> int:
    """The first layer that may not share its steps with earlier ones, or 0 if all may.

    Counts cannot tell this for a continuous state, where different layers enter the same cell at
    different points. There the diagnosis decides.
    """
    if not pooling:
        return 1
    if kind == "continuous":
        return 0 if diagnosis.steady else 2
    return cell_steps.first_change()


def _counted(cell_steps: CellSteps, partition: Exact | Centres, change: int) -> CountModel:
    size = len(cell_steps.names)
    pairs = eras(cell_steps.layers, change) * size * cell_steps.action_count + cell_steps.pairs
    entries, counts = np.unique(pairs * size + cell_steps.after, return_counts=True)
    masked = np.zeros(0, dtype=int)
    if masks := cell_steps.masks:
        cells, actions = masks.never(eras(masks.layers, change) * size + masks.cells)
        masked = cells * cell_steps.action_count + actions
    return CountModel(
        SharedCells(partition, cell_steps.names),
        cell_steps.action_count,
        cell_steps.ended,
        cell_steps.examples,
        np.bincount(cell_steps.starts, minlength=size),
        entries // size,
        entries % size,
        counts,
        change,
        cell_steps.limit,
        masked=masked,
    )
