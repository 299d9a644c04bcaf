"""Sharing each step among workers, for as long as that pays. The clock here is a made-up one."""

from types import SimpleNamespace

import numpy as np
import pytest
from harness import project

from vox_lib.envs.simulator import Simulator
from vox_lib.pipeline import describe
from vox_lib.policies.per_layer import uniform_play
from vox_lib.rollouts import spreading
from vox_lib.rollouts.chunks import Chunk, RolloutConfig
from vox_lib.workspace.workspace import Workspace

MESSAGE = spreading._MOST_LOST / 20  # A chunk has 12 answers, so the second uses up the allowance.


class Worker:
    """Each answer comes `MESSAGE` after the last, and took `seconds` beside the other workers'."""

    def __init__(self, environment, clock, seconds):
        self.simulator, self.clock, self.seconds = Simulator(environment), clock, seconds

    def send(self, job, *arguments):
        self.answer = job(self.simulator, *arguments)[0]

    def receive(self):
        self.clock[0] += MESSAGE + self.seconds / 4
        return self.answer, self.seconds


@pytest.mark.parametrize(("seconds", "goes_on"), [(0.001, False), (1.0, True)])
def test_only_a_slow_simulators_steps_go_on_being_shared(tmp_path, monkeypatch, seconds, goes_on):
    environment = described(tmp_path)
    clock = [0.0]
    monkeypatch.setattr(spreading, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    spreader = spreading.Spreader(
        environment, [Worker(environment, clock, seconds) for _ in "abcd"]
    )
    uniform = uniform_play(environment.spaces.actions).policies
    chunk = Chunk(RolloutConfig(3), uniform, np.zeros(4, dtype=int), seed=0)
    for _ in range(2):
        assert spreader.suits([chunk])
        assert spreader.play(chunk).steps == 12
    assert spreader.suits([chunk]) == goes_on


def described(root):
    with Workspace.open(project(root, "Corridor")) as workspace:
        describe.run(workspace)
        return workspace.store.description.environment
