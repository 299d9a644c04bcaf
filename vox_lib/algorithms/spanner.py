"""RobustSpanner (`alg:spanner`): a barycentric spanner from approximate linear optimisation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from vox_lib.data.arrays import Array

Z = TypeVar("Z")
# Columns probed in one batch. Batches grow up to this, since answers after a swap are wasted.
_MAX_COLUMNS_PER_BATCH = 32
# Rounding builds up in the rank-one updates of W^-1, but inverting afresh costs d times as much.
_SWAPS_PER_INVERSION = 16


@dataclass(frozen=True)
class Spanner(Generic[Z]):
    indices: list[Z]  # z_1 ... z_d
    vectors: Array  # (d, d) Row i is LinEst(z_i).
    directions: Array  # (d, d) Row i is the theta that found z_i.
    swaps: int
    capped: bool  # The swaps hit their bound, so the oracles are noisier than eps allows.
    log_volumes: Array  # log |det W| after each change of W.


def swap_bound(dim: int, C: float, eps: float) -> int:
    """The most swaps that oracles of accuracy eps / 2 can cause (`prop:spanner`)."""
    return math.ceil(dim / 2 * math.log(100 * dim / eps**2, C))


def robust_spanner(
    lin_opt: Callable[[Array], Z],
    lin_est: Callable[[Z], Array],
    dim: int,
    C: float,
    eps: float,
    *,
    restart: bool = True,
    batch: Callable[[Array], list[tuple[Z, Array]]] | None = None,
) -> Spanner[Z]:
    """d members of a set {w^z} in the unit ball that span it with coefficients in [-C, C].

    `lin_opt(theta)` gives a z that nearly maximises theta . w^z, for a unit vector theta, and
    `lin_est(z)` nearly gives w^z. With both accurate to eps / 2, the span is right to
    3 C d eps / 2. `batch`, if given, answers both for many directions (k, d) at once. It is
    asked ahead of need, so it suits oracles that are repeatable and cheap.

    After a swap the paper starts again at i = 1. Without `restart` the search goes on from the
    next column: it ends on the same test, with the same bound on swaps and far fewer calls.

    The paper's theta_i is det W times row i of W^-1, so no determinant is formed: det W
    underflows at modest d.
    """
    if dim < 1 or not C > 1 or not 0 < eps < 1:
        raise ValueError(f"Need dim >= 1, C > 1 and 0 < eps < 1; got {dim}, {C} and {eps}.")
    columns, inverse = np.eye(dim), np.eye(dim)  # W and its inverse
    chosen: dict[int, tuple[Z, Array, Array]] = {}
    log_volumes, sign = [0.0], 1.0  # log |det W| so far, and the sign of det W

    def probe(rows: list[int]) -> list[tuple[Z, Array, Array]]:
        """(z, w, theta) for +theta_i and then -theta_i, for each i."""
        units = sign * inverse[rows] / np.linalg.norm(inverse[rows], axis=1, keepdims=True)
        thetas = np.stack([units, -units], axis=1).reshape(-1, dim)
        answers = batch(thetas) if batch else [(z := lin_opt(t), lin_est(z)) for t in thetas]
        return [(z, np.asarray(w), theta) for (z, w), theta in zip(answers, thetas, strict=True)]

    def replace(i: int, z: Z, w: Array, theta: Array) -> None:
        """Set column i of W, and update its inverse by Sherman-Morrison."""
        nonlocal sign
        chosen[i], columns[:, i] = (z, w, theta), w + eps * theta
        change = inverse @ columns[:, i]
        row = inverse[i] / change[i]
        inverse[:] -= np.outer(change, row)
        inverse[i] = row
        sign *= math.copysign(1, change[i])
        log_volumes.append(log_volumes[-1] + math.log(abs(change[i])))

    def improvements(first: int) -> Iterator[tuple[int, Z, Array, Array]]:
        """Replacements that multiply |det W| by C or more, in one pass from column `first`."""
        order, done = np.roll(np.arange(dim), -first).tolist(), 0
        while done < dim:
            width = min(done + 2, _MAX_COLUMNS_PER_BATCH) if batch else 1
            rows = order[done : done + width]
            for place, (z, w, theta) in enumerate(probe(rows)):
                i = rows[place // 2]
                volume_ratio = (theta @ w + eps) * np.linalg.norm(inverse[i])
                if volume_ratio >= C:
                    yield i, z, w, theta
            done += len(rows)

    for i in range(dim):
        replace(i, *max(probe([i]), key=lambda answer: answer[1] @ answer[2]))
    swaps = first = 0
    while True:
        if swaps % _SWAPS_PER_INVERSION == 0:
            inverse[:] = np.linalg.inv(columns)
        swap = next(improvements(first), None)
        if swap is None or swaps == swap_bound(dim, C, eps):
            break
        replace(*swap)
        swaps += 1
        first = 0 if restart else swap[0] + 1
    indices, vectors, directions = zip(*chosen.values(), strict=True)
    capped = swap is not None
    return Spanner(
        list(indices),
        np.array(vectors),
        np.array(directions),
        swaps,
        capped,
        np.array(log_volumes[1:]),
    )
