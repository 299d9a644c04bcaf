"""One suite for every model, and for a toy one that is added as the docs say."""

import importlib
import itertools
from pathlib import Path
from unittest import mock

import model_checks
import numpy as np
import pytest
import toy_model.fit
import toy_model.format
import toy_model.plan
from harness import finished, project, run, verdict
from model_checks import CHECKS
from toy_model.policy import Greedy

import vox_lib
from vox_lib.artifacts.names import STAGE_OF
from vox_lib.artifacts.store import Store
from vox_lib.errors import VoxError
from vox_lib.models import interface
from vox_lib.models.select import choice
from vox_lib.models.stored import last_model
from vox_lib.pipeline import runner
from vox_lib.project.code.revisions import imported_by
from vox_lib.project.stages import STAGES

TOY = choice.Model("toy_model", lambda evidence: True)  # The one line in select.py.
NAMES = [*choice.MODELS, "toy"]


@pytest.fixture
def explorer(tmp_path, monkeypatch):
    """Gives the `explore` of a model, which it puts first in line for any task."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def explore_by(name):
        model = choice.MODELS.get(name, TOY)._replace(suits=lambda evidence: True)
        others = {key: other for key, other in choice.MODELS.items() if key != name}
        monkeypatch.setattr(choice, "MODELS", {name: model, **others})

        def explore(env, changes=None):
            root = finished(next(folders), env, changes)
            assert last_model(Store(root, allow_import=False)) == name
            return root

        return explore

    return explore_by


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("name", NAMES)
def test_a_model_passes(explorer, name, check):
    check(explorer(name))


def unseeded(workspace, layer, evidence, fit=toy_model.fit.fit):
    content, state = fit(workspace, layer, evidence)
    content.attrs["information"] = np.random.default_rng().random()
    return content, state


def needing_a_step(workspace, layer, evidence, fit=toy_model.fit.fit):
    assert len(workspace.store.transitions(layer))
    return fit(workspace, layer, evidence)


def misread(content, action_count, allow_import):
    return Greedy(content.arrays["values"][:, :, ::-1])


def unmasked(self, values, observations):
    return values.argmax(axis=1)


def at_layer_1(reward, spaces, layer, steps, paid=toy_model.plan.paid):
    return paid(reward, spaces, 1, steps)


@pytest.mark.parametrize(
    ("check", "home", "name", "fault"),
    [
        (model_checks.the_same_bytes_twice, toy_model.fit, "fit", unseeded),
        (model_checks.a_round_trip_through_its_files, toy_model.format, "decode_policy", misread),
        (model_checks.masks, Greedy, "masked", unmasked),
        (model_checks.episodes_that_end_early, toy_model.plan, "goes_on", lambda steps: True),
        (model_checks.a_cap_that_leaves_a_layer_no_step, toy_model.fit, "fit", needing_a_step),
        (model_checks.planning_against_an_exact_answer, toy_model.plan, "paid", at_layer_1),
    ],
    ids=lambda item: getattr(item, "__name__", ""),
)
def test_control_a_broken_model_fails(explorer, monkeypatch, check, home, name, fault):
    monkeypatch.setattr(home, name, fault)
    with pytest.raises(AssertionError):
        check(explorer("toy"))


@pytest.mark.parametrize("name", NAMES)
def test_a_model_has_every_name_of_every_part(name):
    package = choice.MODELS.get(name, TOY).package
    for part in ("collect", "fit", "spanner", "cover", "plan", "format", "summary"):
        protocol = getattr(interface, f"{part.title()}Part")
        wanted = {key for key in (*vars(protocol), *protocol.__annotations__) if key[0] != "_"}
        assert wanted <= set(dir(importlib.import_module(f"{package}.{part}")))


def test_a_new_model_speaks_in_the_verdict_and_the_report_and_keeps_its_memory(explorer):
    root = explorer("toy")("Corridor")
    assert "The toy model explores at random." in verdict(root)
    assert "What random play came across." in (root / "data/report.html").read_text()
    policy = vox_lib.load(root).plan()
    actions, (layers, last_actions) = policy.predict(np.array([0, 0]))
    assert (layers.tolist(), last_actions[:, 0].tolist()) == ([2, 2], actions.tolist())
    with mock.patch.object(Greedy, "act", autospec=True, side_effect=Greedy.act) as act:
        policy.predict(np.array([1, 0]), (layers, last_actions), episode_start=[False, True])
    assert act.call_args.args[3][0][:, 0].tolist() == [actions[0], -1]


def test_a_run_of_a_model_that_this_release_lacks_is_refused(explorer, monkeypatch):
    root = explorer("toy")("Corridor")
    monkeypatch.delitem(choice.MODELS, "toy")
    with pytest.raises(VoxError, match="the model 'toy'.*Upgrade"):
        vox_lib.load_policy(root / "data/policy.h5")


@pytest.mark.parametrize("env", ["Corridor", "vox/Lock-v0"])
def test_a_stages_revision_covers_each_part_that_it_calls(tmp_path, monkeypatch, env):
    stages, called, run_stage = [], set(), runner._run

    class Watched:
        def __init__(self, path):
            self.module = importlib.import_module(path)

        def __getattr__(self, name):
            called.add((stages[-1], Path(self.module.__file__)))
            return getattr(self.module, name)

    def noting(workspace, name):
        stages.append(STAGE_OF[name.kind])
        return run_stage(workspace, name)

    def reporting(workspace, report=runner._report):
        stages.append("report")
        return report(workspace)

    monkeypatch.setattr(interface, "importlib", mock.Mock(import_module=Watched))
    monkeypatch.setattr(runner, "_run", noting)
    monkeypatch.setattr(runner, "_report", reporting)
    run(project(tmp_path, env, {"collect.episodes": "auto", "plan.method": "psdp"}))
    assert {stage for stage, _ in called} == set(STAGES)
    for stage, path in called:
        assert path in imported_by(stage), (stage, path)
