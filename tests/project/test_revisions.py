"""A stage's bytes change only with its revision. After a change of code, run `make revisions`."""

import json
import warnings

import pytest
from revisions import PORTABLE, RECORD, RUNS, measured, results

from vox_lib.models.tabular import visit_counts
from vox_lib.project.code import revisions

RECORDED = json.loads(RECORD.read_text())


def test_each_revision_is_pinned_to_the_present_code():
    pins = json.loads(revisions.PINS.read_text())["parts"]
    assert pins == {
        part: {"revision": RECORDED["revisions"][part], "code": revisions.code_digest(part)}
        for part in revisions.PARTS
    }


def comparable(found):
    """The runs that can be held to the record. If that is not all of them, it is said aloud."""
    if found["arithmetic"] == RECORDED["arithmetic"]:
        return set(RUNS)
    warnings.warn(
        f"This machine rounds as {found['arithmetic']}, and the record as "
        f"{RECORDED['arithmetic']}. So these runs were NOT compared with it: "
        f"{', '.join(sorted(RUNS.keys() - PORTABLE))}. Run `make revisions` on the unedited code.",
        stacklevel=1,
    )
    return PORTABLE


def test_each_stage_writes_what_its_revision_did():
    found = measured()
    names = comparable(found)
    assert {name: found["runs"][name] for name in names} == {
        name: RECORDED["runs"][name] for name in names
    }


def test_a_machine_that_rounds_differently_is_told_what_went_unchecked():
    with pytest.warns(UserWarning, match="NOT compared with it: clusters, continuous"):
        assert comparable({"arithmetic": "another"}) == PORTABLE


def test_a_change_of_behaviour_shows_in_the_record(tmp_path, monkeypatch):
    monkeypatch.setattr(visit_counts, "CONFIRMED", 30)
    found, recorded = results("exact", tmp_path), RECORDED["runs"]["exact"]
    assert found["describe"] == recorded["describe"]
    assert found["collect"] != recorded["collect"]
