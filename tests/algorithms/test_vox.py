"""Algorithm 1 in memory, wired up as examples/algorithm_1.py has it."""

import runpy
from types import SimpleNamespace

import pytest
from harness import CHECKOUT

from vox_lib.algorithms.vox import vox

lock = SimpleNamespace(**runpy.run_path(str(CHECKOUT / "examples/algorithm_1.py")))


def best_chance(boxes, collect):
    """Of opening the lock, among the last cover's policies."""
    covers = vox(lock.HORIZON, collect, boxes.replearn, boxes.oracles, lock.C, lock.EPS)
    assert list(covers) == list(range(1, lock.HORIZON + 2))
    assert all(len(policy) == h - 1 for h, cover in covers.items() for policy in cover)
    return max(boxes.share_opened([policy]) for policy in covers[lock.HORIZON + 1])


@pytest.mark.parametrize("seed", range(2))
def test_the_last_cover_opens_the_lock_as_often_as_its_uniform_last_action_allows(seed):
    boxes = lock.Boxes(seed)
    assert best_chance(boxes, boxes.collect) == pytest.approx(1 / lock.ACTIONS, abs=0.05)


def test_it_fails_if_its_data_does_not_roll_in_by_the_covers():
    boxes = lock.Boxes(0)
    assert best_chance(boxes, lambda cover, layer: boxes.collect([()], layer)) < 0.1
