"""dvc.yaml, kept in step with params.yaml. It names nothing outside the project."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vox_lib.artifacts import description_format
from vox_lib.artifacts.files import write_whole
from vox_lib.artifacts.names import ENVIRONMENT, EXTENT, METRICS, groups, layer_folder
from vox_lib.errors import VoxError
from vox_lib.project.dvc_plots import plots
from vox_lib.project.stages import STAGES, manifest_name
from vox_lib.settings.combinations import check_groups
from vox_lib.settings.editing import dump_yaml, inline
from vox_lib.settings.parsing import parse_yaml
from vox_lib.settings.schema import Settings

_PREAMBLE = """\
# VoX keeps its own stages and `vars` in step with params.yaml. Stages that you add are kept, and
# so are `deps` and `params` that you add to VoX's.
# `describe` always runs, to note each stage's code in data/code/STAGE.txt. A stage whose result
# would be the same takes it from DVC's cache.
stages: {}
"""
# A dependency that VoX wrote, now or in format 1.
_OURS = re.compile(
    r"\$\{(item\.|vox\.|last_cover).*|stages/[a-z]+\.py|data/(code/\w+\.txt|policy.h5|evaluation.h5)"
)
_FORMAT_1_VARS = ("layer_count", "last_cover", "layers")


@dataclass(frozen=True)
class Added:
    """What the user made one of VoX's stages depend on: files, and top-level keys of their own."""

    files: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()


def added_by_hand(root: Path) -> dict[str, Added]:
    found = {}
    for name, stage in _read(root)[1]["stages"].items():
        if name in ("describe", *STAGES):
            files, params = _foreign(name, stage)
            files += [path for item in params if isinstance(item, dict) for path in item]
            if odd := [path for path in files if "${" in path]:
                raise VoxError(f"dvc.yaml: write {odd[0]!r} under {name} as a plain path.")
            keys = (item.partition(".")[0] for item in params if isinstance(item, str))
            found[name] = Added(tuple(files), tuple(keys))
    return found


def sync(root: Path, settings: Settings) -> bool:
    """Mend dvc.yaml. True if its layers changed, so that a running `dvc repro` cannot go on."""
    check_groups(settings.horizon, stride := _stride(root, settings))
    text, old = _read(root)
    ours, known = _variables(settings, stride), old.get("vars", [])
    stages = {k: _merged(k, old["stages"].get(k, {}), v) for k, v in _stages(ours).items()}
    others = [item for item in known if not {"vox", "layer_count"} & {*item}]
    theirs = str({name: stage for name, stage in old["stages"].items() if name not in stages})
    still_used = any(f"${{{name}" in theirs for name in _FORMAT_1_VARS)
    still_used &= any("layer_count" in item for item in known)
    variables = [
        *others,
        {"vox": ours} | ({k: ours[k] for k in _FORMAT_1_VARS} if still_used else {}),
    ]
    listed = old.get("plots") or []
    is_plotted = not isinstance(listed, list) or plots(root, listed) == listed
    if is_plotted and known == variables and stages.items() <= old["stages"].items():
        return False
    document = parse_yaml(text, "dvc.yaml", keep_layout=True)
    document["stages"].fa.set_block_style()
    document["stages"].update(stages)
    document.setdefault("metrics", [METRICS])
    if not is_plotted:
        document["plots"] = plots(root, document.get("plots") or [])
    document["vars"] = variables
    write_whole(root / "dvc.yaml", dump_yaml(document).encode())
    before = [item.get("vox", item).get("layers") for item in known if isinstance(item, dict)]
    return ours["layers"] not in before


def layer_count(settings: Settings) -> int:
    """Each extension counts them again."""
    return settings.horizon * (1 + len(settings.collect.extend_to))


def _stride(root: Path, settings: Settings) -> int:
    """Where that is for the data to say, the stored description's, if it is of the same task."""
    about = description_format.stored(root) if settings.stride_is_open else None
    if about and about.is_layered and about.environment.recipe.id == settings.env.id:
        return about.stride if about.horizon == settings.horizon else settings.stride
    return settings.stride


def _read(root: Path) -> tuple[str, dict[str, Any]]:
    path = root / "dvc.yaml"
    text = path.read_text("utf-8-sig") if path.is_file() else _PREAMBLE
    document = parse_yaml(text, "dvc.yaml")
    if not isinstance(document, dict) or not isinstance(document.get("stages"), dict):
        raise VoxError("dvc.yaml has no stages. Delete it and run `vox set` to write it anew.")
    return text, document


def _foreign(name: str, stage: dict[str, Any]) -> tuple[list[str], list[Any]]:
    """The stage's `deps` and `params` that VoX did not write."""
    body = stage.get("do", stage)
    deps = [dep for dep in body.get("deps") or () if not _OURS.fullmatch(dep)]
    if name == "describe" and "always_changed" not in body:  # Format 1 listed source files here.
        deps = [dep for dep in deps if not dep.endswith((".py", ".j2", "vox_lib"))]
    params = body.get("params") or ()
    return deps, [key for key in params if str(key).split(".")[0] not in Settings.model_fields]


def _merged(name: str, old: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    body = {**old.get("do", old), **wanted.get("do", wanted)}
    for key, added in zip(("deps", "params"), _foreign(name, old), strict=True):
        body[key] = [*wanted.get("do", wanted).get(key, ()), *added]
    body = {key: inline(v) if key == "params" else v for key, v in body.items() if v != []}
    return wanted | {"do": body} if "do" in wanted else body


def _variables(settings: Settings, stride: int) -> dict[str, Any]:
    """DVC's `foreach` has no ranges or arithmetic, so each layer is spelt out."""
    firsts = groups(settings.horizon, stride, len(settings.collect.extend_to))
    previous = [ENVIRONMENT, *(f"{layer_folder(h)}/cover.h5" for h in firsts)]
    layers = {
        str(h): inline({"folder": layer_folder(h), "previous": before})
        for h, before in zip(firsts, previous, strict=False)
    }
    return {
        "layer_count": layer_count(settings),
        "files": inline(settings.env.files_inside),
        "last_cover": previous[-1],
        "layers": layers,
    }


def _stages(variables: dict[str, Any]) -> dict[str, Any]:
    stages: dict[str, Any] = {"describe": _describe(len(variables["files"]))}
    previous = "${item.previous}"
    for name, stage in STAGES.items():
        folder = "${item.folder}/" if stage.per_layer else ""
        previous = "${vox.last_cover}" if name == "plan" else previous
        # The same episodes may follow from other features, so `learn` must see those change too.
        earlier = ["${item.previous}"] * (name == "learn")
        entry = {
            "desc": stage.summary,
            "cmd": f"python stages/{name}.py" + (" ${key}" if stage.per_layer else ""),
            "deps": [manifest_name(name), *earlier, previous],
            "params": list(stage.settings),
            "outs": [folder + output for output in stage.outputs],
        }
        stages[name] = {"foreach": "${vox.layers}", "do": entry} if stage.per_layer else entry
        previous = folder + stage.outputs[0]
    return stages


def _describe(files: int) -> dict[str, Any]:
    """The count in the command shows the stage whether DVC has read a stale list of layers."""
    outputs = [ENVIRONMENT, EXTENT, *(manifest_name(name) for name in STAGES)]
    return {
        "desc": "try the environment, and note the code of every stage",
        "cmd": "python stages/describe.py ${vox.layer_count}",
        "always_changed": True,
        "deps": [f"${{vox.files[{place}]}}" for place in range(files)],
        "params": ["seed", "horizon", "env"],
        "outs": [{name: inline({"persist": True})} for name in outputs],
    }
