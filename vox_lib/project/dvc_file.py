"""dvc.yaml, kept in step with the horizon and with the files that the settings name."""

from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import write_whole
from vox_lib.artifacts.names import COVERAGE, ENVIRONMENT, EXTENT, METRICS, groups, layer_folder
from vox_lib.errors import VoxError
from vox_lib.project.code import users_files
from vox_lib.project.stages import STAGES, manifest_name
from vox_lib.settings.editing import dump_yaml, inline
from vox_lib.settings.parsing import parse_yaml
from vox_lib.settings.schema import Settings
from vox_lib.user_code import LIBRARY

_CROSSING = (
    *("features.dim", "features.kind", "features.output", "replearn.warm_start"),
    *("replearn.borrow", "spanner.lin_opt", "spanner.lin_est", "plan.method"),
)
_PREAMBLE = """\
# VoX keeps its own stages and `vars` in step with params.yaml. Stages that you add are kept.
# data/code/STAGE.txt lists the source files that STAGE runs, each with its digest, so a change
# to one of them reruns the stages that use it and no others.
stages: {}
"""


def sync(root: Path, settings: Settings) -> bool:
    """Mend dvc.yaml. True if a `dvc repro` that has read the old one cannot go on with it."""
    path = root / "dvc.yaml"
    text = path.read_text("utf-8") if path.is_file() else _PREAMBLE
    old, wanted = parse_yaml(text, "dvc.yaml"), _stages(root, settings)
    if not isinstance(old, dict) or not isinstance(old.get("stages"), dict):
        raise VoxError("dvc.yaml has no stages. Delete it and run `vox set` to write it anew.")
    layers, known = _layers(settings.horizon, settings.collect.stride), old.get("vars", [])
    if layers in known and all(old["stages"].get(name) == stage for name, stage in wanted.items()):
        return False
    document = parse_yaml(text, "dvc.yaml", keep_layout=True)
    document["stages"].fa.set_block_style()
    document["stages"].update(wanted)
    document.setdefault("metrics", [METRICS])
    curves = inline({COVERAGE: ["alpha", "alpha_uniform", "alpha_theorem", "information"]})
    document.setdefault("plots", [{"coverage": {"x": "layer", "y": curves}}])
    document["vars"] = [*(item for item in known if "layers" not in item), layers]
    write_whole(path, dump_yaml(document).encode())
    declared = old["stages"].get("describe", {}).get("deps", [])
    return layers not in known or not all((root / name).exists() for name in declared)


def _layers(horizon: int, stride: int) -> dict[str, Any]:
    """DVC's `foreach` has no ranges or arithmetic, so each layer is spelt out."""
    firsts = groups(horizon, stride)
    previous = [ENVIRONMENT, *(f"{layer_folder(h)}/cover.h5" for h in firsts)]
    layers = {
        str(h): inline({"folder": layer_folder(h), "previous": before})
        for h, before in zip(firsts, previous, strict=False)
    }
    return {"layer_count": horizon, "last_cover": previous[-1], "layers": layers}


def _stages(root: Path, settings: Settings) -> dict[str, Any]:
    stages: dict[str, Any] = {"describe": _describe(root, settings)}
    previous = "${item.previous}"
    for name, stage in STAGES.items():
        folder = "${item.folder}/" if stage.per_layer else ""
        previous = "${last_cover}" if name == "plan" else previous
        entry = {
            "desc": stage.summary,
            "cmd": f"python stages/{name}.py" + (" ${key}" if stage.per_layer else ""),
            "deps": [f"stages/{name}.py", manifest_name(name), previous],
            **({"params": inline(list(stage.settings))} if stage.settings else {}),
            "outs": [folder + output for output in stage.outputs],
        }
        stages[name] = {"foreach": "${layers}", "do": entry} if stage.per_layer else entry
        previous = folder + stage.outputs[0]
    return stages


def _describe(root: Path, settings: Settings) -> dict[str, Any]:
    """`persist` turns DVC's run cache off, and the count in the command shows DVC a stale list."""
    library = [LIBRARY]
    if LIBRARY.parent != root:  # .dvcignore cannot hide __pycache__ outside the project.
        library = sorted([*LIBRARY.rglob("*.py"), *LIBRARY.rglob("*.j2")])
    files = [
        (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()
        for path in (*users_files(settings, root), *library)
    ]
    outputs = [ENVIRONMENT, EXTENT, *(manifest_name(name) for name in STAGES)]
    return {
        "desc": "try the environment, and note the code of every stage",
        "cmd": "python stages/describe.py ${layer_count}",
        "deps": ["stages/describe.py", *(name.replace("${", "\\${") for name in files)],
        "params": inline(
            ["seed", "horizon", "env", "explorer", "collect", *_read_elsewhere(settings)]
        ),
        "outs": [{name: inline({"persist": True})} for name in outputs],
    }


def _read_elsewhere(settings: Settings) -> list[str]:
    """Settings that bear on other stages than their own. DVC refuses a key that the file lacks."""
    keys = []
    for key in _CROSSING:
        section, name = key.split(".")
        keys.append(key if name in getattr(settings, section).model_fields_set else section)
    return list(dict.fromkeys(keys))
