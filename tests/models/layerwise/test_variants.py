"""The other explorers and oracles, and input that is degenerate but legal."""

import h5py
import numpy as np
import pytest
from harness import dataset, finished, metrics, play, project, run, verdict

import vox_lib
from vox_lib.errors import VoxError
from vox_lib.explorers import LinearReward, Selection
from vox_lib.settings.presets import PRESETS, TO_THE_LETTER

CONTROL = {"explorer": "uniform"}  # It must fail.


def axes(oracles, settings):
    policies = oracles.maximise([LinearReward(theta) for theta in np.eye(oracles.dim)])
    return Selection(policies, weights=np.arange(1, len(policies) + 1))


def empty_handed(oracles, settings):
    return []


@pytest.mark.parametrize("explorer", ["spanrl", "design", "elliptic", "test_variants:axes"])
def test_every_explorer_opens_the_lock(tmp_path, explorer):
    root = finished(tmp_path, changes={"explorer": explorer, "horizon": 5, "collect.episodes": 400})
    assert metrics(root)["return"] >= 0.98
    assert vox_lib.load(root).cover(6).weights.sum() == pytest.approx(1)


def test_control_uniform_play_does_not_and_is_seen_to_be_lost(tmp_path):
    finished(tmp_path, changes={"explorer": "uniform", "horizon": 6})
    assert metrics(tmp_path)["return"] < 0.2
    assert "looks lost" in verdict(tmp_path) and "explorer=vox" in verdict(tmp_path)


def test_an_explorer_that_returns_no_selection_is_told(tmp_path):
    with pytest.raises(VoxError, match="must return a Selection"):
        run(project(tmp_path, "Corridor", {"explorer": "test_variants:empty_handed"}))


def test_the_paper_to_the_letter(tmp_path):
    assert TO_THE_LETTER.items() <= PRESETS["paper"].items()
    fewer = {"spanner.psdp_episodes": 400, "spanner.estvec_episodes": 400, "plan.episodes": 800}
    changes = (
        PRESETS["paper"]
        | fewer
        | {"horizon": 3, "features.dim": 2, "features.steps": 50, "evaluate.episodes": 1000}
    )
    root = finished(tmp_path, changes=changes)
    found, covers = metrics(root), vox_lib.load(root)
    assert found["alpha"] >= 4 * found["alpha_uniform"] + found["alpha_theorem"]
    assert found["return"] >= 0.9
    assert [len(covers.cover(h).policies) for h in (1, 2, 3, 4)] == [1, 1, 2, 2]
    assert dataset(root, 3, "cover", "policies/lengths").tolist() == [2, 2]
    calls = [dataset(root, h, "spanner", "oracle_calls") for h in (1, 2, 3)]
    oracles = sum(400 * (count * (h + 1) + 2) for h, count in enumerate(calls, 1))
    assert found["episodes"] == 3 * 4000 + oracles + 3 * 800


@pytest.mark.parametrize(
    "changes",
    [
        {"spanner.lin_opt": "psdp"},
        {"spanner.lin_est": "estvec"},
        {"spanner.lin_opt": "psdp", "explorer": "design"},
        {"replearn.warm_start": False, "replearn.iterations": 12, "collect.episodes": 400},
        {"plan.method": "psdp", "plan.episodes": 200},
        {"cover.latest": 1, "cover.weights": "uniform", "features.output": "signed"},
        CONTROL,
    ],
    ids=str,
)
def test_each_departure_can_be_turned_off_alone(tmp_path, changes):
    fewer = {"spanner.psdp_episodes": 100, "spanner.estvec_episodes": 20, "horizon": 6}
    root = finished(tmp_path, "Shifting", fewer | changes, goal=6)
    assert metrics(root)["return"] == (changes != CONTROL)


@pytest.mark.parametrize(
    ("env", "kwargs", "changes", "best"),
    [
        ("vox/Lock-v0", {}, {"horizon": 1}, 1),
        ("vox/Lock-v0", {"actions": 1}, {}, 1),
        ("vox/Lock-v0", {}, {"features.dim": 9}, 1),
        ("Bandit", {}, {}, 3),
        ("Bandit", {"vector": True}, {"features.kind": "mlp"}, 3),
        ("Bandit", {"ends": True}, {}, 1),
        ("Bandit", {"ends": True, "vector": True}, {"features.kind": "mlp"}, 1),
        ("Bandit", {}, {"features.dim": 1}, 3),
        ("Noisy", {"goal": 1}, {"features.dim": 1, "horizon": 1}, 1),
        ("Corridor", {}, {"features.dim": 1, "horizon": 2, "env.kwargs": {"goal": 2}}, 1),
        ("Corridor", {}, {"collect.episodes": 3}, None),
        ("vox/Lock-v0", {}, {"collect.episodes": 3}, None),
        ("vox/Lock-v0", {}, {"collect.episodes": 1}, None),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_input_gives_a_right_answer_with_no_nan(tmp_path, env, kwargs, changes, best):
    root = finished(tmp_path, env, changes, **kwargs)
    numbers = [value for key, value in metrics(root).items() if key not in ("model", "warnings")]
    assert np.isfinite(numbers).all()
    assert metrics(root)["return"] == best if best else 0 <= metrics(root)["return"] <= 1

    def finite(name, item):
        assert not isinstance(item, h5py.Dataset) or np.isfinite(item[...]).all(), name

    for path in root.glob("data/**/*.h5"):
        with h5py.File(path) as file:
            file.visititems(finite)


def test_with_fewer_episodes_than_actions_the_best_action_tried_is_planned(tmp_path):
    root = finished(tmp_path, "Bandit", {"collect.episodes": 3, "horizon": 1}, actions=8)
    tried = dataset(root, 1, "transitions", "actions")
    policy = vox_lib.load(root).plan(lambda layer, before, actions, after: actions - 20.0)
    assert len(set(tried)) == 3
    assert policy.act(0, 1) == tried.max()
    assert play(policy, "Bandit", 1, actions=8)[0] == (7 in tried)
