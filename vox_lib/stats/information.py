"""The held-out information that a cell and an action hold about the next cell."""

import numpy as np

from vox_lib.data.arrays import Array, renumber

# Weights of P(z') in each estimate, in rows. The last ignores the counts, so that no total is
# negative: else cells too fine to predict at all would seem to gain from the action.
_PRIORS = (0.05, 0.3, 2.0, 12.0, 80.0, 1e9)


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
