"""RepLearn on planted maps: a wrong one is refuted and improved, and the true one is accepted."""

from dataclasses import replace

import numpy as np
import pytest

from vox_lib.algorithms.replearn import rep_learn
from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.data.arrays import Observations, Transitions
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.envs.observations import Layout
from vox_lib.models.layerwise.cells.warm_start import warm_start
from vox_lib.models.layerwise.features.classes import FiniteClass, TabularClass
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap, Lookup, with_unknown_cell
from vox_lib.models.layerwise.features.representation import learn_features
from vox_lib.settings.schema import FeatureSettings, RepLearnSettings

STATES, ACTIONS, DIM, ROWS = 6, 3, 3, 3000
PHI = np.random.default_rng(0).dirichlet([0.2] * DIM, (STATES, ACTIONS))
MU = np.kron(np.eye(DIM), np.full(2, 1 / 2))
WRONG = {
    "random": np.random.default_rng(5).dirichlet([0.2] * DIM, (STATES, ACTIONS)),
    "lacking": PHI @ np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0]]),
}
NO_ANCHORS = np.zeros((ROWS, 0))
LAYOUT = Layout({"type": "number", "name": "x", "shape": [8], "dtype": "float64"}, "float64")
SPACES = Spaces(LAYOUT, Actions([ACTIONS], [0], [], "int64"))


def observe(states, noise=None):
    values = states[:, None]
    if noise is not None:
        values = np.eye(8)[states] + noise.normal(0, 0.1, (len(states), 8))
    return Observations(values, np.zeros(len(states), bool))


def sample(noisy=False, rows=ROWS, seed=1):
    rng = np.random.default_rng(seed)
    states, actions = rng.integers(STATES, size=rows), rng.integers(ACTIONS, size=rows)
    after = np.array([rng.choice(STATES, p=row) for row in PHI[states, actions] @ MU])
    noise = rng if noisy else None
    return Transitions(observe(states, noise), actions, observe(after, noise)), PHI[states, actions]


def tabular(table):
    return FeatureMap(Lookup(observe(np.arange(STATES))), with_unknown_cell(table))


def unexplained(features, data, truth):
    """The share of the true features' variance that is not linear in the learned ones."""
    rows = features.at(data.observations, data.actions)
    return np.mean((rows @ ridge_weights(rows, truth) - truth) ** 2) / truth.var(axis=0).mean()


def from_a_planted_warm_start(table, rows=ROWS, seed=1, iterations=4, **features):
    """As the pipeline learns a layer, but with `table` in place of the warm start's own."""
    (data, truth), rng = sample(True, rows, seed), np.random.default_rng(seed)
    learner = Learner(FeatureSettings(**features), SPACES, "cpu")
    cells = learner.cells(data, 0 * data.actions, data.observations, False, rng)
    start = warm_start(data, cells, ACTIONS, DIM, "simplex", rng)
    centres = Observations(np.eye(8)[:STATES], np.zeros(STATES, bool))
    planted = np.zeros((cells.count, ACTIONS, DIM))
    planted[cells.encoder(centres).argmax(axis=1)] = table
    first = FeatureMap(cells.encoder, with_unknown_cell(planted))
    settings, start = RepLearnSettings(iterations=iterations), replace(start, features=first)
    return first, learn_features(learner, settings, data, cells, start, rng), data, truth


@pytest.mark.parametrize("output", ["simplex", "signed"])
@pytest.mark.parametrize("wrong", WRONG)
def test_a_wrong_map_is_refuted_and_a_network_mends_it(wrong, output):
    first, learned, data, truth = from_a_planted_warm_start(WRONG[wrong], output=output)
    assert learned.gaps[0] > 10 * learned.thresholds[0]
    assert unexplained(first, data, truth) > 0.3
    assert unexplained(learned.features, data, truth) < 0.05
    features = learned.features(data.observations)
    assert np.linalg.norm(features, axis=2).max() <= 1 + 1e-6
    assert (features.min() < 0) == (output == "signed")


def test_control_without_the_loop_a_refuted_map_stays_and_has_not_converged():
    first, learned, _, _ = from_a_planted_warm_start(WRONG["lacking"], iterations=1)
    assert learned.features is first and not learned.converged


def test_the_true_map_is_accepted():
    first, learned, _, _ = from_a_planted_warm_start(PHI)
    assert learned.features is first and learned.converged


def test_on_few_rows_a_warm_start_yields_to_evidence_and_not_to_luck():
    def replaced(table):
        found = [from_a_planted_warm_start(table, 250, seed, steps=100) for seed in range(6)]
        return sum(learned.features is not first for first, learned, _, _ in found)

    assert replaced(PHI) == 0
    assert replaced(WRONG["random"]) >= 5


def finite_class(place):
    rng = np.random.default_rng(2)
    members = [tabular(rng.dirichlet([0.2] * DIM, (STATES, ACTIONS))) for _ in range(5)]
    members.append(tabular(np.where(np.arange(STATES)[:, None, None] == 0, PHI[..., ::-1], PHI)))
    members.insert(place, tabular(PHI))
    return FiniteClass(members)


def exactly(members, first, iterations):
    rng = np.random.default_rng(0)
    search, fit = members.challenge, members.fit
    return rep_learn(sample()[0], search, fit, first, NO_ANCHORS, 0.01, iterations, rng)


@pytest.mark.parametrize("place", [0, 3, 6])
def test_the_true_map_is_chosen_from_a_finite_class(place):
    members = finite_class(place)
    learned = exactly(members, members.members[0], 6)
    assert learned.features is members.members[place]
    assert learned.converged
    assert (len(learned.gaps) == 1) == (place == 0)
    assert learned.thresholds[-1] == pytest.approx(16 * DIM * len(learned.gaps) * 0.01 / ROWS)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("wrong", WRONG)
def test_the_tabular_class_mends_a_wrong_map(wrong, signed):
    learned = exactly(TabularClass(ACTIONS, DIM, signed), tabular(WRONG[wrong]), 6)
    assert learned.gaps[0] > learned.thresholds[0]
    assert unexplained(learned.features, *sample()) < 0.05
