import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from vox_lib import robust_spanner
from vox_lib.algorithms.spanner import swap_bound


def point_set(seed, dim, flat=False):
    rng = np.random.default_rng(seed)
    rank = max(dim // 3, 1) if flat else dim
    points = rng.normal(size=(3 * dim + 20, rank)) @ rng.normal(size=(rank, dim))
    points *= rng.uniform(0.02, 1, (len(points), 1)) ** 2
    return points / np.linalg.norm(points, axis=1).max()


def exact(points):
    return lambda theta: int(np.argmax(points @ theta)), points.__getitem__


def noisy(points, error):
    """The worst answers that an accuracy of `error` allows."""
    rng = np.random.default_rng(0)

    def lin_opt(theta):
        values = points @ theta
        return int(np.argmin(np.where(values >= values.max() - error, values, np.inf)))

    def lin_est(z):
        noise = rng.normal(size=points.shape[1])
        return points[z] + error * noise / np.linalg.norm(noise)

    return lin_opt, lin_est


def worst_residual(points, basis, bound):
    free = np.linalg.lstsq(basis.T, points.T, rcond=None)[0].T
    worst = 0.0
    for point, beta in zip(points, free, strict=True):
        if np.abs(beta).max() > bound:
            beta = lsq_linear(basis.T, point, bounds=(-bound, bound), method="bvls").x
        worst = max(worst, np.linalg.norm(beta @ basis - point))
    return worst


@given(st.integers(0, 1000), st.integers(1, 64), st.booleans(), st.booleans(), st.floats(1.1, 3))
@example(0, 64, False, False, 1.1)
@example(1, 64, True, True, 2.0)
def test_the_spanner_spans_within_its_swap_bound(seed, dim, flat, with_noise, bound):
    points, eps = point_set(seed, dim, flat), 1e-5
    oracles = noisy(points, eps / 2) if with_noise else exact(points)
    found = robust_spanner(*oracles, dim, bound, eps, restart=seed % 2 == 0)
    assert worst_residual(points, points[found.indices], bound) <= 1.5 * bound * dim * eps
    assert not found.capped
    assert found.swaps <= np.ceil(dim / 2 * np.log(100 * dim / eps**2) / np.log(bound))


def test_control_an_arbitrary_basis_is_no_spanner():
    points = point_set(0, 8)
    assert worst_residual(points, points[:8], 2) > 0.05


def by_determinants(points, bound, eps):
    """The paper's box, line by line."""
    dim = points.shape[1]
    matrix, chosen, swaps = np.eye(dim), [0] * dim, 0

    def candidates(i):
        theta = np.array(
            [np.linalg.det(np.c_[matrix[:, :i], e, matrix[:, i + 1 :]]) for e in np.eye(dim)]
        )
        return [(sign * theta, int(np.argmax(sign * points @ theta))) for sign in (1, -1)]

    for i in range(dim):
        theta, chosen[i] = max(candidates(i), key=lambda pair: pair[0] @ points[pair[1]])
        matrix[:, i] = points[chosen[i]] + eps * theta / np.linalg.norm(theta)
    i = 0
    while i < dim:
        for theta, z in candidates(i):
            if theta @ points[z] + eps * np.linalg.norm(theta) >= bound * abs(
                np.linalg.det(matrix)
            ):
                matrix[:, i], chosen[i] = points[z] + eps * theta / np.linalg.norm(theta), z
                swaps, i = swaps + 1, -1
                break
        i += 1
    return chosen, swaps


def test_it_matches_the_papers_determinants_with_and_without_batches():
    total = 0
    for seed in range(10):
        points = point_set(seed, 7)
        lin_opt, lin_est = exact(points)

        def batch(thetas, lin_opt=lin_opt, lin_est=lin_est):
            return [(lin_opt(theta), lin_est(lin_opt(theta))) for theta in thetas]

        for option in (None, batch):
            found = robust_spanner(lin_opt, lin_est, 7, 1.02, 1e-3, batch=option)
            assert (found.indices, found.swaps) == by_determinants(points, 1.02, 1e-3)
        total += found.swaps
    assert total > 0


def test_oracles_that_never_settle_hit_the_cap_and_say_so():
    sizes = iter(1.5 ** np.arange(1000))
    found = robust_spanner(lambda theta: theta, lambda z: z * next(sizes), 2, 2.0, 0.1)
    assert found.capped
    assert found.swaps == swap_bound(2, 2.0, 0.1) == 15


def test_a_bound_of_one_is_refused():
    with pytest.raises(ValueError, match="C > 1"):
        robust_spanner(*exact(np.eye(2)), 2, 1.0, 0.1)
