"""From counts of (cell, action) -> next cell to features: the second half of the warm start."""

import numpy as np

from vox_lib.data.arrays import Array, Rng, renumber, sum_by
from vox_lib.models.layerwise.scores import clearly_better

_FOLDS = 4  # Holds out a quarter, as elsewhere. Each fold more costs an eigendecomposition.
# A lower rank replaces the groups only at this share of their number or less: a small saving in d
# is not worth the risk of dropping a direction.
_MAX_RANK_SHARE = 0.75
# Simplex features are preferred to signed ones if they explain this share as much: all but rounding
# and a little noise.
_MIN_EXPLAINED_SHARE = 0.99
# The cosine between two next cells' origins, above which a merge is tested. On few rows the G-test
# alone would fail to tell even disjoint origins apart.
_MIN_OVERLAP = 0.5
_TESTS_PER_CELL = 20  # The best overlaps go first, and this keeps the tests linear in the cells.
_G_TEST_DEVIATIONS = 3  # Of chi-squared. Fewer leave like cells apart, and more merge unlike ones.
_MIN_CELLS_TO_REDUCE = 4  # The least rank offered is 2, which halves d only from here on.


def factorise(counts: Array, dim: int | None, output: str, rng: Rng) -> tuple[Array, Array]:
    """Features (R, d) for the rows of `counts` (R, K'), and the group of each next cell.

    Simplex features are the probabilities of groups of next cells that are reached alike.
    Signed ones are the leading singular directions of those probabilities. With `dim` None,
    d is the number of groups, or the rank that held-out counts support if that is far lower.
    """
    groups = _reached_alike(counts)
    grouped = _merge(counts, groups)
    rank = size = grouped.shape[1]
    if dim is not None:
        rank = min(dim, size)
    elif output != "simplex":
        supported = _held_out_rank(counts, rng)
        rank = supported if supported <= _MAX_RANK_SHARE * size else size
    features = grouped / grouped.sum(axis=1, keepdims=True)
    if output == "signed" or rank < size:
        source = counts if rank < size else grouped
        probabilities = source / source.sum(axis=1, keepdims=True)
        signed = probabilities @ _singular_directions(source)[:, :rank]
        coarse = _merge(grouped, _agglomerate(grouped, rank))
        signed_energy = np.sum(grouped.sum(axis=1) @ signed**2)
        enough = _MIN_EXPLAINED_SHARE * signed_energy / grouped.sum()
        if output == "simplex" or (output == "auto" and _explained(coarse) >= enough):
            features = coarse / coarse.sum(axis=1, keepdims=True)
        else:
            features = signed / np.linalg.norm(signed, axis=1).max()
    padding = (dim or rank) - features.shape[1]
    return np.pad(features, ((0, 0), (0, padding))), groups


def _merge(counts: Array, groups: Array) -> Array:
    return sum_by(groups, counts.T, groups.max() + 1).T


def _reached_alike(counts: Array) -> Array:
    """Group next cells whose origins overlap and do not differ significantly (a G-test)."""
    weighted = counts / np.sqrt(counts.sum(axis=1, keepdims=True))
    weighted /= np.linalg.norm(weighted, axis=0)
    overlap = np.triu(weighted.T @ weighted, 1)
    first, second = np.nonzero(overlap > _MIN_OVERLAP)
    groups, columns = np.arange(counts.shape[1]), counts.T.copy()
    by_overlap = np.argsort(-overlap[first, second], kind="stable")
    for pair in by_overlap[: _TESTS_PER_CELL * len(groups)]:
        one, other = groups[first[pair]], groups[second[pair]]
        if one != other and _same_origins(columns[[one, other]]):
            columns[one] += columns[other]
            groups[groups == other] = one
    return renumber(groups)


def _same_origins(table: Array) -> bool:
    table = table[:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    statistic = 2 * np.sum(table * np.log(np.maximum(table, 1) / expected))
    freedom = table.shape[1] - 1
    return bool(statistic <= freedom + _G_TEST_DEVIATIONS * np.sqrt(2 * freedom) + 1e-9)


def _singular_directions(counts: Array) -> Array:
    """Functions of the next cell, of unit mean square, the most predictable first."""
    root = np.sqrt(np.maximum(counts.sum(axis=0), 1))
    scaled = counts / np.sqrt(np.maximum(counts.sum(axis=1, keepdims=True), 1)) / root
    constant = root / np.linalg.norm(root)  # Lifted, so that it comes first even among ties.
    axes = np.linalg.eigh(scaled.T @ scaled + np.outer(constant, constant))[1][:, ::-1]
    directions: Array = axes * np.sign(constant @ axes[:, 0]) / constant[:, None]
    return directions


def _explained(counts: Array) -> float:
    """How well rows predict columns: 1 plus the table's chi-squared per count."""
    return float(np.sum(counts**2 / np.outer(counts.sum(axis=1), counts.sum(axis=0))))


def _held_out_rank(counts: Array, rng: Rng) -> int:
    """The rank that a cross-validated chi-squared loss supports, if it at least halves d.

    A missed direction costs coverage and a spare one costs little, so the rank grows past the
    best one while the loss stays within a standard error.
    """
    size: int = counts.shape[1]
    is_deterministic = np.count_nonzero(counts) == len(counts)
    if size < _MIN_CELLS_TO_REDUCE or is_deterministic:
        return size
    rows, columns = np.nonzero(counts)
    folds = rng.multinomial(counts[rows, columns].astype(int), np.full(_FOLDS, 1 / _FOLDS))
    gains = np.zeros(counts.shape)
    for fold in folds.T:
        held = np.zeros(counts.shape)
        held[rows, columns] = fold
        train = counts - held
        directions = _singular_directions(train)
        predicted = train / np.maximum(train.sum(axis=1, keepdims=True), 1) @ directions
        gains += predicted * (2 * held @ directions - held.sum(axis=1, keepdims=True) * predicted)
    gains = gains.cumsum(axis=1)
    best = int(np.argmax(gains.sum(axis=0)))
    halves_dim = 0 < best < size // 2
    if not (halves_dim and clearly_better(gains[:, best], gains[:, -1])):
        return size
    rank = best + 1
    while rank < size // 2 and not clearly_better(gains[:, best], gains[:, rank], deviations=1):
        rank += 1
    return rank


def _agglomerate(counts: Array, count: int) -> Array:
    """Exactly `count` groups, merging at each step the two that lose the least information.

    That is about the entropy of their split, times the share of it that the origins explain.
    """
    mass = counts.sum(axis=0)
    origins = counts / np.sqrt(counts.sum(axis=1, keepdims=True)) / mass
    products, groups = origins.T @ origins, np.arange(len(mass))
    for _ in range(len(mass) - count):
        norms = np.diag(products)
        squared_distances = norms[:, None] + norms - 2 * products
        apart = squared_distances / (1 / mass[:, None] + 1 / mass)  # Ward's criterion.
        total = mass[:, None] + mass
        entropy = total * np.log(total) - (mass * np.log(mass))[:, None] - mass * np.log(mass)
        cost = apart * entropy
        cost[np.diag_indices(len(mass))] = np.inf
        one, other = sorted(divmod(int(cost.argmin()), len(mass)))
        share = mass[other] / (mass[one] + mass[other])
        products[one] += share * (products[other] - products[one])
        products[:, one] += share * (products[:, other] - products[:, one])
        mass[one] += mass[other]
        products = np.delete(np.delete(products, other, 0), other, 1)
        mass = np.delete(mass, other)
        groups = np.where(groups == other, one, groups - (groups > other))
    return groups
