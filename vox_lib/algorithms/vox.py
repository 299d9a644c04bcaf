"""VoX (`alg:spanRL`): the paper's Algorithm 1, in memory and on plain callables.

The pipeline runs the same boxes with a file between each two lines, and with the departures that
docs/algorithms.md lists. examples/algorithm_1.py runs this function on the lock.
"""

from collections.abc import Callable
from typing import TypeVar

from vox_lib.algorithms.replearn import Features
from vox_lib.algorithms.spanner import robust_spanner
from vox_lib.data.arrays import Array, Transitions
from vox_lib.policies.per_layer import Rules

Phi = TypeVar("Phi", bound=Features)
Covers = dict[int, list[Rules]]  # Psi, by layer. A policy is one rule for each earlier layer.
Index = tuple[Rules, Array]  # (pi, theta)
LinOpt = Callable[[Array], Index]  # pi maximises E[phi . theta 1{phi . theta >= 0}].
LinEst = Callable[[Index], Array]  # E^pi[phi 1{phi . theta >= 0}]
UNIFORM = None  # In place of a rule: a uniform action.


def vox(
    horizon: int,
    collect: Callable[[list[Rules], int], Transitions],
    replearn: Callable[[Transitions], Phi],
    oracles: Callable[[Phi, Covers, int], tuple[LinOpt, LinEst]],
    C: float,
    eps: float,
) -> Covers:
    """A policy cover for each of the layers 1 ... `horizon` + 1.

    `collect(cover, layer)` rolls in by the cover, and takes a uniform action at that layer.
    `oracles(phi, covers, layer)` gives LinOpt and LinEst for that layer's features.
    """
    covers: Covers = {1: [()], 2: [(UNIFORM,)]}
    for layer in range(1, horizon):
        steps = collect(covers[layer], layer)  # collect@layer
        phi = replearn(steps)  # learn@layer
        spanner = robust_spanner(*oracles(phi, covers, layer), phi.dim, C, eps)  # spanner@layer
        covers[layer + 2] = [(*pi, UNIFORM) for pi, _ in spanner.indices]  # cover@layer+1
    return covers
