"""The held-out scores by which a layer's cells and features are compared."""

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.stats.information import information

_STANDARD_ERRORS = 2.0  # The usual bar: chance passes it in about one comparison of 40.
_MIN_TOTAL_GAIN = 1  # Added to it, so that a tiny gain with no variance does not win.


def control(cells: Array, actions: Array, next_cells: Array, roll_in: Array) -> Array:
    """Per row, the nats that the cells hold about what the agent did.

    That is what the action adds to the cell in predicting the next, and what each of the two
    says about the roll-in. A distractor, however well it predicts itself, scores nothing.
    """
    none = np.zeros_like(actions)
    by_action = information(cells, actions, next_cells) - information(cells, none, next_cells)
    by_roll_in = information(roll_in, none, cells) + information(roll_in, none, next_cells)
    return np.asarray(by_action + by_roll_in)


def clearly_better(challenger: Array, holder: Array, deviations: float = _STANDARD_ERRORS) -> bool:
    """Whether per-row scores are higher by more than their sampling error."""
    gains = challenger - holder
    if len(gains) <= 1:
        return False
    sampling_error = deviations * gains.std() * np.sqrt(len(gains))
    return bool(gains.sum() > sampling_error + _MIN_TOTAL_GAIN)
