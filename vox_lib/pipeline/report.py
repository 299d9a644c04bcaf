"""report: one HTML page on the whole run."""

from typing import Any

from vox_lib.artifacts.files import sha256, write_whole
from vox_lib.artifacts.names import LAYER_KINDS, REPORT, Name
from vox_lib.findings.reproducer import read_findings
from vox_lib.models.interface import part
from vox_lib.models.stored import last_model
from vox_lib.report import page
from vox_lib.settings.editing import dump_yaml
from vox_lib.verdict.overview import overview
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace) -> str:
    from vox_lib.report import contents

    store, environment = workspace.store, workspace.store.description.environment
    recipe = environment.recipe
    settings: dict[str, Any] = {"env": recipe.model_dump(exclude={"instances", "action_bins"})}
    for name in (*(Name(kind, 1) for kind in LAYER_KINDS), Name("policy"), Name("evaluation")):
        settings |= store.attrs(name)["settings"]
    settings["collect"] = settings["collect"] | _caps(workspace)
    summary = overview(store)
    measured = store.read(Name("evaluation")).arrays
    text = page.render(
        contents.images(store, summary["layers"], measured),
        columns=page.columns_for(summary["layers"]),
        run=summary,
        settings=settings,
        settings_text=dump_yaml(settings),
        discovery_caption=part(last_model(store), "summary").DISCOVERY_CAPTION,
        measured=measured,
        findings=[item.plain(environment.spaces.actions) for item in read_findings(store)],
        pays_nothing=store.attrs(Name("evaluation"))["pays_nothing"],
    )
    write_whole(workspace.root / REPORT, text.encode() + _seal(workspace, text.encode()))
    return REPORT


def _caps(workspace: Workspace) -> dict[str, Any]:
    """No layer's file lists them, since they change nothing where they cut nothing."""
    return workspace.settings.collect.model_dump(include={"max_steps", "extend_to"})


def is_current(workspace: Workspace) -> bool:
    path = workspace.root / REPORT
    raw = path.read_bytes() if path.is_file() else b""
    body = raw[: -len(_seal(workspace, b""))]
    return raw == body + _seal(workspace, body)


def _seal(workspace: Workspace, body: bytes) -> bytes:
    store = workspace.store
    source = "".join(store.attrs(name)["digest"] for name in store.chain)
    source += workspace.manifest("report") + str(_caps(workspace))
    return f"<!-- {sha256(source.encode() + body)} -->\n".encode()
