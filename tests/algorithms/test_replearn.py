import numpy as np
import pytest

from vox_lib.algorithms.replearn import rep_learn
from vox_lib.arrays import Observations, Transitions
from vox_lib.features.maps import FeatureMap, Lookup, with_unknown_cell
from vox_lib.features.ridge import ridge_weights
from vox_lib.learners.classes import FiniteClass, TabularClass
from vox_lib.learners.neural import NeuralClass

STATES, ACTIONS, DIM, ROWS = 6, 3, 2, 3000
RNG = np.random.default_rng(0)
PHI = RNG.dirichlet([0.2] * DIM, (STATES, ACTIONS))
MU = np.kron(np.eye(DIM), np.full(3, 1 / 3))
NO_ANCHORS = np.zeros((ROWS, 0))


def observe(states, noise=None):
    values = (
        states[:, None]
        if noise is None
        else np.eye(STATES)[states] + noise.normal(0, 0.1, (len(states), STATES))
    )
    return Observations(values, np.zeros(len(states), bool))


def sample(noisy=False):
    rng = np.random.default_rng(1)
    states, actions = rng.integers(STATES, size=ROWS), rng.integers(ACTIONS, size=ROWS)
    after = np.array([rng.choice(STATES, p=row) for row in PHI[states, actions] @ MU])
    noise = rng if noisy else None
    return Transitions(observe(states, noise), actions, observe(after, noise)), PHI[states, actions]


def tabular(table):
    return FeatureMap(Lookup(observe(np.arange(STATES))), with_unknown_cell(table))


def unexplained(features, data, truth):
    """The share of the true features' variance that is not linear in the learned ones."""
    rows = features.at(data.observations, data.actions)
    return np.mean((rows @ ridge_weights(rows, truth) - truth) ** 2) / truth.var(axis=0).mean()


def finite_class(place):
    rng = np.random.default_rng(2)
    members = [tabular(rng.dirichlet([0.2] * DIM, (STATES, ACTIONS))) for _ in range(5)]
    members.append(tabular(np.where(np.arange(STATES)[:, None, None] == 0, PHI[..., ::-1], PHI)))
    members.insert(place, tabular(PHI))
    return FiniteClass(members)


@pytest.mark.parametrize("place", [0, 3, 6])
def test_the_true_map_is_chosen_from_a_finite_class(place):
    members, rng = finite_class(place), np.random.default_rng(0)
    learned = rep_learn(sample()[0], members, members.members[0], NO_ANCHORS, 0.01, 6, rng)
    assert learned.features is members.members[place]
    assert learned.converged
    assert (len(learned.gaps) == 1) == (place == 0)
    assert learned.thresholds[-1] == pytest.approx(16 * DIM * len(learned.gaps) * 0.01 / ROWS)


def test_control_without_the_loop_the_bad_first_map_stays():
    members, rng = finite_class(3), np.random.default_rng(0)
    learned = rep_learn(sample()[0], members, members.members[0], NO_ANCHORS, 0.01, 1, rng)
    assert learned.features is members.members[0]
    assert not learned.converged


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("neural", [False, True])
def test_the_loop_repairs_a_bad_first_map(neural, signed):
    (data, truth), rng = sample(noisy=neural), np.random.default_rng(0)
    members = TabularClass(ACTIONS, DIM, signed)
    if neural:
        spec = {"kind": "mlp", "image": None, "inputs": STATES}
        members = NeuralClass(spec, np.zeros(STATES, bool), ACTIONS, DIM, signed, 200, 100, "cpu")
    first = members.arbitrary(data.observations, rng)
    learned = rep_learn(data, members, first, NO_ANCHORS, 0.05, 4, rng)
    assert unexplained(first, data, truth) > 0.5
    assert unexplained(learned.features, data, truth) < 0.05
    assert learned.gaps[0] > learned.thresholds[0]
    features = learned.features(data.observations)
    assert np.linalg.norm(features, axis=2).max() <= 1 + 1e-6
    assert (features.min() < 0) == signed
    assert signed or features.sum(axis=2) == pytest.approx(1, abs=1e-5)


def test_a_warm_start_yields_to_evidence_and_not_to_luck():
    (data, _), members = sample(), finite_class(3)
    bad, true = members.members[0], members.members[3]

    def replaced(first, rows, seed, warm):
        part = data[np.random.default_rng(seed).permutation(ROWS)[:rows]]
        anchors = np.eye(DIM)[part.next_observations.values[:, 0] // 3][:, : DIM * warm]
        rng = np.random.default_rng(seed)
        return rep_learn(part, members, first, anchors, 0.0, 2, rng).features is not first

    assert replaced(bad, ROWS, 0, warm=True)
    assert not any(replaced(true, 24, seed, warm=True) for seed in range(60))
    assert any(replaced(true, 24, seed, warm=False) for seed in range(60))
