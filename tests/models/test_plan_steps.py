"""plan.steps: episodes that seek the reward mend a plan that the stored steps get wrong."""

import shutil
from functools import cache, partial

import pytest
from harness import change, dataset, fingerprint, finished, metrics, play, run
from levers import CODE, OPEN, Gamble, Levers, Safe
from typer.testing import CliRunner

import vox_lib
from vox_lib.cli.main import app
from vox_lib.models.select import choice

MODELS = ["tabular", "layerwise"]
HORIZON = OPEN + 1
ENOUGH = 1000  # Steps. A third of what these tasks are meant to need, to keep the tests quick.
MISLED = {"tabular": 5, "layerwise": 1}  # Seeds whose stored steps point to a wrong lever.
LAST_STAGES = ["plan", "evaluate", "report"]
TOY = choice.Model("toy_model", lambda evidence: True)


@pytest.fixture(scope="module")
def safe(tmp_path_factory):
    """Gives a finished run, which tests share and must not change."""

    @cache
    def explored(model, env="Levers", cap="auto", **kwargs):
        settings = {"seed": MISLED[model], "features.model": model, "evaluate.episodes": 0}
        settings |= {"horizon": HORIZON, "collect.episodes": "auto", "collect.max_steps": cap}
        return finished(tmp_path_factory.mktemp(model), f"levers:{env}-v0", settings, **kwargs)

    return explored


def actions(policy):
    """What it does on the way through the safe."""
    return tuple(policy.act(right, right + 1) for right in range(HORIZON))


def steps_taken_by(call):
    before = Safe.steps_taken
    call()
    return Safe.steps_taken - before


def lever_2(layer, before, taken, after):
    """Lever 2 pays, and only at the last layer."""
    return (layer == HORIZON) & (before == OPEN) & (taken == 2)


@pytest.mark.parametrize("task", [Levers, Gamble])
@pytest.mark.parametrize("model", MODELS)
def test_it_finds_the_best_lever(safe, model, task):
    explored = vox_lib.load(safe(model, task.__name__))
    assert actions(explored.plan()) != (*CODE, task.BEST)
    assert actions(explored.plan(steps=ENOUGH)) == (*CODE, task.BEST)


@pytest.mark.parametrize("model", MODELS)
def test_it_seeks_a_users_reward_where_the_cap_left_layers_empty(safe, model):
    """No cover reaches it, and random play would meet it once in 1,000 episodes."""
    root = safe(model, cap=2)
    assert dataset(root, HORIZON, "transitions", "steps") == 0
    explored = vox_lib.load(root)
    assert actions(explored.plan(lever_2)) != (*CODE, 2)
    assert actions(explored.plan(lever_2, steps=ENOUGH)) == (*CODE, 2)


@pytest.mark.parametrize("model", MODELS)
def test_masks_and_episodes_that_end_early(safe, model):
    """The environment raises at a masked action."""
    explored = vox_lib.load(safe(model, "Gamble", cap=20, strict=True, masked=True))
    assert actions(explored.plan()) != (*CODE, Gamble.BEST)
    assert actions(explored.plan(steps=ENOUGH)) == (*CODE, Gamble.BEST)


def test_it_opens_a_noisy_lock_that_had_too_few_episodes(tmp_path):
    settings = {"horizon": 4, "seed": 3, "collect.episodes": 40, "evaluate.episodes": 0}
    explored = vox_lib.load(finished(tmp_path, "vox/Lock-v0", settings))
    assert play(explored.plan(), "vox/Lock-v0", 4, 20, horizon=4)[0] < 0.6
    assert play(explored.plan(steps=ENOUGH), "vox/Lock-v0", 4, 20, horizon=4)[0] > 0.9


@pytest.mark.parametrize("steps", [1, 4, 20])
@pytest.mark.parametrize("model", MODELS)
def test_the_environment_counts_the_steps_asked_for(safe, model, steps):
    for root in (safe(model), safe(model, "Gamble", cap=20, strict=True, masked=True)):
        assert steps_taken_by(partial(vox_lib.load(root).plan, steps=steps)) == steps


def test_the_toy_model_plays_too(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "MODELS", {"toy": TOY, **choice.MODELS})
    explored = vox_lib.load(finished(tmp_path, "Corridor", {"collect.max_steps": 2}))
    assert play(explored.plan(), "Corridor", 3)[0] == 0
    assert play(explored.plan(steps=601), "Corridor", 3)[0] == 1


@pytest.mark.parametrize("model", MODELS)
def test_the_setting_reruns_no_layer_and_gives_the_same_bytes_twice(safe, model, tmp_path):
    before, copies = fingerprint(safe(model)), [tmp_path / "first", tmp_path / "second"]
    for root in copies:
        shutil.copytree(safe(model), root)
        change(root, {"plan.steps": 40})
        assert [stage for stage in run(root) if stage != "describe"] == LAST_STAGES
        assert metrics(root)["steps"] == metrics(safe(model))["steps"] + 40
    first, second = map(fingerprint, copies)
    assert first == second
    changed = {name for name in before if first[name] != before[name]}
    assert "data/policy.h5" in changed
    assert not any("layer_" in name for name in changed)


@pytest.mark.parametrize(("options", "steps"), [([], 0), (["--steps", "25"], 25)])
def test_vox_plan_takes_steps(safe, tmp_path, options, steps):
    out = tmp_path / "policy.h5"
    words = ["plan", "--project", str(safe("tabular")), "--out", str(out), *options]
    assert steps_taken_by(lambda: CliRunner().invoke(app, words, catch_exceptions=False)) == steps
    assert actions(vox_lib.load_policy(out))[:OPEN] == CODE
