"""The warning `collapse`, where all observations of a layer were taken for one state."""

import numpy as np

from vox_lib.data.arrays import joint_labels
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.wording import PlanWarning


def one_state(found: Assessment) -> PlanWarning | None:
    seen, steps = found.seen, found.seen.steps
    observations = seen.experience.before[seen.rows]
    cells, distinct = (
        joint_labels(steps.layers, labels).max() + 1 for labels in (steps.before, observations)
    )
    if cells > steps.layers.max() or distinct == cells or seen.learned.get("ignored"):
        return None
    return PlanWarning(
        "collapse",
        f"{len(np.unique(observations)):,} different observations were taken for one state at "
        "each layer, so the policy acts alike in all of them.",
    )
