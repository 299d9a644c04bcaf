"""A stage's bytes change only with its revision. After raising one, run `make revisions`."""

import json
import shutil
import warnings

import pytest
from harness import CHECKOUT, command, edit, release
from revisions import PORTABLE, RECORD, RUNS, measured, results, unexplained

from vox_lib.models.tabular import visit_counts
from vox_lib.project.code import revisions

RECORDED = json.loads(RECORD.read_text())


def test_the_record_is_of_the_present_revisions():
    assert RECORDED["revisions"] == revisions.REVISIONS


@pytest.mark.parametrize(
    ("moved", "raised", "refused"),
    [
        ("plan", None, True),
        ("plan", "evaluate", True),
        ("plan", "plan", False),
        ("evaluate", "plan", False),
        ("collect", "cover", False),
        ("collect", "plan", True),
    ],
)
def test_new_results_are_recorded_only_if_a_revision_that_feeds_them_was_raised(
    moved, raised, refused
):
    runs = {"exact": RECORDED["runs"]["exact"] | {moved: "another"}}
    numbers = {stage: n + (stage == raised) for stage, n in RECORDED["revisions"].items()}
    assert unexplained(RECORDED, runs, numbers) == [moved] * refused


def revisions_in(folder):
    """Of the copy of VoX in that folder."""
    script = (
        "import json; from vox_lib.project.code import revisions as r; "
        "print(json.dumps({stage: r.revision(stage) for stage in r.REVISIONS}))"
    )
    return json.loads(command(folder, "python", "-c", script))


NUMBERS = {stage: str(number) for stage, number in revisions.REVISIONS.items()}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.copytree(CHECKOUT / "vox_lib", folder / "vox_lib")
    release(folder)
    assert revisions_in(folder) == NUMBERS
    return folder


@pytest.mark.parametrize(
    ("path", "added", "stages"),
    [
        ("algorithms/spanner.py", "EDITED = 1", {"spanner"}),
        ("models/network/critic.py", "EDITED = 1", {"plan", "evaluate"}),
        (
            "models/layerwise/cells/contrastive.py",
            "X = 1",
            {"learn", "spanner", "plan", "evaluate"},
        ),
        ("envs/builtin/lock.py", "EDITED = 1", {"environments"}),
        ("report/report.html.j2", "<p>", {"report"}),
        ("data/arrays.py", "# A comment.", set()),
    ],
)
def test_an_edit_gives_a_new_revision_to_the_stages_that_import_its_file(
    released, tmp_path, path, added, stages
):
    shutil.copytree(released / "vox_lib", tmp_path / "vox_lib")
    with (tmp_path / "vox_lib" / path).open("a") as file:
        file.write(f"\n{added}\n")
    found = revisions_in(tmp_path)
    assert {stage for stage in found if found[stage] != NUMBERS[stage]} == stages


def test_a_release_that_raises_one_number_leaves_the_other_stages_alone(released, tmp_path):
    shutil.copytree(released / "vox_lib", tmp_path / "vox_lib")
    edit(
        tmp_path / "vox_lib/project/code/revisions.py", f'"plan": {NUMBERS["plan"]},', '"plan": 99,'
    )
    edit(tmp_path / "vox_lib/data/arrays.py", "_COUNTED_SPAN = 4", "_COUNTED_SPAN = 5")
    assert "edited" in revisions_in(tmp_path)["collect"]
    release(tmp_path)
    assert revisions_in(tmp_path) == NUMBERS | {"plan": "99"}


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
