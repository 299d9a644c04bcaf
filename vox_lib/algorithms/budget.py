"""The numbers in the main theorem (`alg:spanRL` and `thm:spanrlmain`)."""

import math

from vox_lib.errors import VoxError


def guaranteed_alpha(actions: int, dim: int) -> float:
    return 1 / (8 * actions * dim)


def theorem_budget(
    epsilon: float, delta: float, dim: int, actions: int, horizon: int, log_phi: float, c: float
) -> dict[str, float]:
    """eta, the three sample sizes and alpha. `c` is the paper's unspecified constant."""
    if not (0 < epsilon < 1 and 0 < delta < 1):
        raise VoxError(f"epsilon and delta must lie in (0, 1), but are {epsilon} and {delta}.")
    if min(dim, actions, horizon) < 1 or not log_phi >= 0 or not c > 0:
        raise VoxError(
            "d, A and H must be at least 1, log|Phi| at least 0, and the constant above 0."
        )
    eta = epsilon / (4 * horizon * dim**1.5)
    log_class, scale = log_phi - math.log(delta), c / eta / eta
    return {
        "eta": eta,
        "n_replearn": scale * actions**2 * dim**8 * log_class,
        "n_estvec": scale * dim**5 * -math.log(delta),
        "n_psdp": scale * actions**2 * dim**8 * horizon**2 * (dim + log_class),
        "alpha": guaranteed_alpha(actions, dim),
    }
