"""params.yaml as people type it."""

import re

import pytest
from harness import CHECKOUT, change, project, run

from vox_lib.errors import VoxError
from vox_lib.project import ram
from vox_lib.settings.editing import default_text, edited, parse_assignments
from vox_lib.settings.parsing import all_keys, parse_settings, read_settings
from vox_lib.settings.presets import PRESETS
from vox_lib.settings.schema import Settings

CLEAN = default_text().replace("episodes: auto", "episodes: 1000")
CLEAN = CLEAN.replace("history: auto", "history: 0").replace("stride: auto", "stride: 1")
CLEAN = CLEAN.replace("action_bins: auto", "action_bins: 5")


def settings_of(folder, raw):
    (folder / "params.yaml").write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    return read_settings(folder)


def line_of(text):
    return CLEAN[: CLEAN.index(text)].count("\n") + 1


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("epsilon: 0.001", "epsilon: 1e-3"),
        ("episodes: 1000", "episodes: 1e3"),
        ("episodes: 1000", "episodes: 1_000"),
        ("episodes: 1000", "episodes: '1e3'"),
        ("horizon: 8", 'horizon: "8"'),
        ("floor: 0.05", "floor: ' .05'"),
        ("explorer: vox", "explorer: VoX"),
        ("dim: auto", "dim: AUTO"),
        ("lin_opt: fqi", "lin_opt: FQI"),
        ("balance: true", "balance: Yes"),
        ("kwargs: {}", "kwargs:"),
        ("address: local", "address:"),
        ("horizon: 8", "horizon: 8\nlr: 0.1\ntrain:\n  steps: 1.000\n  seed: 2"),
        ("# Edit", "\ufeff# Edit"),
        ("\n", "\r\n"),
    ],
)
def test_other_spellings_give_the_clean_settings(tmp_path, clean, typed):
    assert clean in CLEAN
    assert (
        settings_of(tmp_path, CLEAN.replace(clean, typed)).model_dump_json()
        == Settings().model_dump_json()
    )


@pytest.mark.parametrize(
    ("clean", "typed", "cause"),
    [
        ("horizon: 8", "horizn: 8", "Did you mean 'horizon'"),
        ("  floor: 0.05", "  flor: 0.05", "Did you mean 'evaluate.floor'"),
        ("horizon: 8", "horizon:8", "a space is missing after the colon"),
        ("dim: auto", "dim:auto", "a space is missing after the colon"),
        ("top_up: true", "top_up:true", "a space is missing after the colon"),
        ("horizon: 8", "sead: 1", "Did you mean 'seed'"),
        ("horizon: 8", "max_steps: 1", "Did you mean 'collect.max_steps'"),
        ("horizon: 8", "evaluation: {floor: 0}", "Did you mean 'evaluate.floor'"),
        ("horizon: 8", "seed: 1", "duplicate key"),
        ("  floor: 0.05", "\tfloor: 0.05", "found a tab"),
        ("horizon: 8", "horizon:\xa08", "no-break space"),
        ("explorer: vox", "explorer: vox.", "one of vox, spanrl"),
        ("floor: 0.05", "floor: 0,05", "cannot hold a comma"),
        ("episodes: 1000", "episodes: 1,000", "cannot hold a comma"),
        ("episodes: 1000", "episodes: 10.5", "collect.episodes is 10.5"),
        ("episodes: 1000", "episodes: 1.000", "write 1000"),
        ("horizon: 8", "horizon: true", "must be a number"),
        ("floor: 0.05", "floor: .nan", "evaluate.floor is nan"),
        ("explorer: vox", "explorer: vax", "one of vox, spanrl"),
        ("horizon: 8", "horizon: 100001", "limit is 100,000"),
        ("episodes: 1000", "episodes: 1e12", "limit is 10,000,000"),
        ("dim: auto", "dim: 5000", "from 1 to 2048"),
        ("max_steps: auto", "max_steps: 0", "auto or a whole number from 1"),
        ("lookahead: auto", "lookahead: far", "auto or a whole number from 0"),
    ],
)
def test_a_mistake_gets_its_cause_and_line(tmp_path, clean, typed, cause):
    with pytest.raises(VoxError, match=f"line {line_of(clean)}: .*{cause}"):
        settings_of(tmp_path, CLEAN.replace(clean, typed, 1))


@pytest.mark.parametrize(("encoding", "line"), [("utf-16", 1), ("utf-16-le", 1), ("cp1252", 3)])
def test_an_encoding_that_dvc_cannot_read_is_refused(tmp_path, encoding, line):
    with pytest.raises(VoxError, match=f"line {line}: the encoding.*save the file as UTF-8"):
        settings_of(tmp_path, CLEAN.replace("H: actions", "é").encode(encoding))


def test_set_keeps_every_comment_and_the_line_ends():
    before = (CLEAN + "# mine\n").replace("\n", "\r\n")
    words = [
        "horizon=3",
        "env.kwargs={a: 1, b: [2]}",
        "env.kwargs.c=no",
        "env.wrappers=[a.B]",
        "plan={method: psdp}",
    ]
    after = edited(before, parse_assignments(words))
    assert re.findall("#.*\r\n", after) == re.findall("#.*\r\n", before)
    assert after.count("\n") == after.count("\r\n")
    assert parse_settings(after).env.kwargs == {"a": 1, "b": [2], "c": "no"}
    replaced = edited(after, parse_assignments(["env.kwargs={z: 0}"]))
    assert parse_settings(replaced).env.kwargs == {"z": 0}
    assert re.findall("#.*\r\n", replaced) == re.findall("#.*\r\n", before)


def test_a_refused_change_leaves_the_file_alone(tmp_path):
    before = (project(tmp_path) / "params.yaml").read_bytes()
    with pytest.raises(VoxError, match="collect.episodes"):
        change(tmp_path, {"horizon": 4, "collect.episode": 5})
    with pytest.raises(VoxError, match="exists already"):
        project(tmp_path)
    assert (tmp_path / "params.yaml").read_bytes() == before


def test_a_run_past_the_machines_memory_is_refused_before_it_collects(tmp_path, monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 10**9)
    with pytest.raises(VoxError, match=r"needs about 2\.\d GB.*has 1.0 GB.*collect.episodes"):
        run(project(tmp_path, changes={"collect.episodes": 700_000, "horizon": 1}))
    assert not (tmp_path / "data/layer_001").exists()


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_is_valid(preset):
    settings = parse_settings(edited(CLEAN, list(PRESETS[preset].items())))
    assert settings.horizon == PRESETS[preset].get("horizon", 8)


def test_the_reference_lists_every_setting():
    reference = (CHECKOUT / "docs/settings.md").read_text()
    assert [name for name in [*all_keys(), *PRESETS] if f"`{name}`" not in reference] == []
