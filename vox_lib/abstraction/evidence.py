"""How well cells predict: the held-out score by which cells of any kind are compared."""

import numpy as np

from vox_lib.arrays import Array, renumber

# Weights of P(z') in each estimate, in rows. The last ignores the counts, so that no total is
# negative: else cells too fine to predict at all would seem to gain from the action.
_PRIORS = (0.05, 0.3, 2.0, 12.0, 80.0, 1e9)
_STANDARD_ERRORS = 2.0  # The usual bar: chance passes it in about one comparison of 40.
_MIN_TOTAL_GAIN = 1  # Added to it, so that a tiny gain with no variance does not win.


def information(cells: Array, actions: Array, next_cells: Array) -> Array:
    """Per row, log P(z' | z, a) / P(z') in nats, with counts that leave the row out.

    The mean is a lower bound on the information that (x, a) holds about x'.
    """
    pairs = cells * (actions.max(initial=0) + 1) + actions
    triples = renumber(pairs * (next_cells.max(initial=0) + 1) + next_cells)
    triple_counts = np.bincount(triples) - 1
    # Rows of one triple (z, a, z') score alike, so one of them stands for all.
    examples = np.empty_like(triple_counts)
    examples[triples] = np.arange(len(triples))
    pair_counts = np.bincount(pairs)[pairs[examples]] - 1
    # Half of the row stays in this count, so that a cell seen once has a chance above 0.
    marginal = (np.bincount(next_cells)[next_cells[examples]] - 0.5) / len(cells)
    ratios = triple_counts / marginal
    scores = [np.log((ratios + prior) / (pair_counts + prior))[triples] for prior in _PRIORS]
    best: Array = max(scores, key=np.ndarray.sum)
    return best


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
