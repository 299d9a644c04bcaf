"""`collect.max_steps`, against the steps that the environment itself counts."""

import pytest
import worlds
from harness import (
    change,
    dataset,
    explored,
    fingerprint,
    finished,
    metrics,
    run,
    verdict,
    without_report,
)

import vox_lib

QUIET = {"evaluate.episodes": 0}
ONLINE = {
    "collect.episodes": 30,
    "spanner.lin_opt": "psdp",
    "spanner.lin_est": "estvec",
    "spanner.psdp_episodes": 10,
    "spanner.estvec_episodes": 10,
    "plan.method": "psdp",
}


@pytest.mark.parametrize(
    ("cap", "changes"), [(1, {}), (57, {}), (400, {}), (500, ONLINE), (90, {"collect.stride": 4})]
)
def test_the_cap_is_never_passed_and_every_layer_is_emitted(tmp_path, cap, changes):
    worlds.PLAYED["steps"] = 0
    root = explored(tmp_path, "Ladder", changes={"collect.max_steps": cap, **QUIET, **changes})
    assert cap / 2 <= metrics(root)["steps"] <= cap
    assert 0 < worlds.PLAYED["steps"] - metrics(root)["steps"] < 1000  # Trying the environment.
    assert not metrics(root)["finished"]
    assert "Try: vox extend" in verdict(root)
    assert vox_lib.load(root).cover(9).policies[0].act(0, 8) in range(4)


def test_a_lock_that_runs_out_keeps_the_layers_that_it_has(tmp_path):
    root = finished(tmp_path, changes={"horizon": 5, "collect.max_steps": 400})
    assert [dataset(root, h, "transitions", "episodes") for h in range(1, 6)] == [
        120,
        120,
        13,
        0,
        0,
    ]
    assert "ran out at layer 3" in verdict(root)
    assert 0 < metrics(root)["alpha"] < 0.1


def test_raising_it_replays_only_what_it_cut(tmp_path):
    whole = explored(tmp_path / "whole", "Ladder", changes=QUIET)
    first = int(sum(dataset(whole, h, "transitions", "steps") for h in (1, 2, 3, 4)))
    root = explored(tmp_path / "cut", "Ladder", changes={"collect.max_steps": first + 9, **QUIET})
    change(root, {"collect.max_steps": 10**5})
    assert run(root)[0] == "collect@5"
    assert without_report(fingerprint(root)) == without_report(fingerprint(whole))
    change(root, {"collect.max_steps": metrics(whole)["steps"]})
    assert run(root) == ["report"]
    change(root, {"collect.max_steps": metrics(whole)["steps"] - 1})
    assert run(root)[0] == "collect@8"
