"""A stage's bytes change only with its revision. After a change of code, run `make revisions`."""

import json

import pytest
from revisions import PORTABLE, RECORD, RUNS, arithmetic, results

from vox_lib.collecting import charting
from vox_lib.project import revisions

RECORDED = json.loads(RECORD.read_text())


def test_each_revision_is_pinned_to_the_present_code():
    pins = json.loads(revisions.PINS.read_text())["parts"]
    assert pins == {
        part: {"revision": RECORDED["revisions"][part], "code": revisions.code_digest(part)}
        for part in revisions.PARTS
    }


@pytest.mark.parametrize("name", RUNS)
def test_each_stage_writes_what_its_revision_did(tmp_path, name):
    if name not in PORTABLE and RECORDED["arithmetic"] != arithmetic():
        pytest.skip("the record is from a machine that rounds differently")
    assert results(name, tmp_path) == RECORDED["runs"][name]


def test_a_change_of_behaviour_shows_in_the_record(tmp_path, monkeypatch):
    monkeypatch.setattr(charting, "CONFIRMED", 30)
    found, recorded = results("exact", tmp_path), RECORDED["runs"]["exact"]
    assert found["describe"] == recorded["describe"]
    assert found["collect"] != recorded["collect"]
