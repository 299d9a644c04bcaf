"""environment.yaml and horizon.yaml: what a run explores, and how far."""

import io
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from vox_lib.artifacts.files import FORMAT_VERSION, check_version, sha256, write_if_changed
from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import ENVIRONMENT, EXTENT, groups, place_of
from vox_lib.artifacts.policy_format import PolicySpec
from vox_lib.envs.description import Environment, Spaces
from vox_lib.envs.inspection import Inspection
from vox_lib.errors import VoxError
from vox_lib.settings.parsing import parse_yaml
from vox_lib.settings.schema import Env, Settings


@dataclass(frozen=True)
class Description:
    environment: Environment
    seed: int
    horizon: int
    stride: int
    code: dict[str, str]
    digest: str  # It leaves the horizon out, so that a longer run keeps its layers.
    recipe: str  # The digest of all that `describe` went by. Empty in format 1.
    notices: list[str]
    sources: dict[str, str]  # The digest of each thing that the trial loaded.
    repeats: bool  # Whether a seed and actions gave the same episode twice.
    bytes_per_observation: int  # In memory. 0 before format 4.
    is_layered: bool  # The trial's steps, and no setting, made the stride 1.
    extend_to: list[int]

    @property
    def groups(self) -> list[int]:
        return groups(self.horizon, self.stride, len(self.extend_to))

    def layer_of(self, group: int) -> int:
        return place_of(group, self.horizon)[1]

    def has_stride_of(self, settings: Settings) -> bool:
        return self.stride == settings.stride or (self.is_layered and settings.stride_is_open)

    @property
    def policy_spec(self) -> PolicySpec:
        return PolicySpec(self.environment.spaces, self.horizon, self.seed)


def write(
    root: Path,
    found: Inspection,
    settings: Settings,
    stride: int,
    code: dict[str, str],
    sources: dict[str, str],
    recipe: str,
) -> None:
    environment = found.environment
    about: dict[str, Any] = {
        "env": environment.recipe.model_dump(),
        "spaces": environment.spaces.to_dict(),
    }
    about |= {"instances": environment.instances, "vector": environment.vector}
    extent = {"horizon": settings.horizon, "stride": stride}
    extent |= {"layered": True} if stride != settings.stride else {}
    _write(root, ENVIRONMENT, {"seed": settings.seed, **about, "code": code})
    tried: dict[str, Any] = {
        "recipe": recipe,
        "environment": _read(root, ENVIRONMENT)[1],
        "notices": found.notices,
    }
    tried |= {"sources": sources, "repeats": found.repeats}
    _write(root, EXTENT, extent | tried | {"bytes_per_observation": found.bytes_per_observation})


def note_extensions(root: Path, totals: list[int]) -> None:
    """Apart from `write`, since they need no new trial."""
    extent = _read(root, EXTENT)[0]
    if extent.get("extend_to", []) != totals:
        rest = {key: v for key, v in extent.items() if key not in ("digest", "extend_to")}
        _write(root, EXTENT, rest | ({"extend_to": totals} if totals else {}))


def read(root: Path) -> Description:
    (about, digest), extent = _read(root, ENVIRONMENT), _read(root, EXTENT)[0]
    ways = {key: about[key] for key in ("instances", "vector") if key in about}
    return Description(
        Environment(Env(**about["env"]), Spaces.from_dict(about["spaces"]), **ways),
        about["seed"],
        extent["horizon"],
        extent.get("stride", 1),
        about["code"],
        digest,
        extent["recipe"] if extent.get("environment") == digest else "",
        extent.get("notices", []),
        extent.get("sources", {}),
        extent.get("repeats", False),
        extent.get("bytes_per_observation", 0),
        extent.get("layered", False),
        extent.get("extend_to", []),
    )


def stored(root: Path) -> Description | None:
    with suppress(DamagedError):
        return read(root)
    return None


def stored_version(root: Path) -> int | None:
    with suppress(DamagedError):
        return int(max(_read(root, name)[0]["format_version"] for name in (ENVIRONMENT, EXTENT)))
    return None


def _write(root: Path, name: str, values: dict[str, Any]) -> None:
    if (root / name).is_file():
        with suppress(DamagedError):
            _read(root, name)  # Raises for a newer format, which must not be overwritten.
    yaml, stream = YAML(typ="safe", pure=True), io.BytesIO()
    yaml.default_flow_style = False
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump({"format_version": FORMAT_VERSION, **values}, stream)
    write_if_changed(root / name, stream.getvalue() + _seal(stream.getvalue()))


def _seal(body: bytes) -> bytes:
    return f"digest: '{sha256(body)}'\n".encode()


def _read(root: Path, name: str) -> tuple[dict[str, Any], str]:
    fix = "Rebuild it with `dvc repro describe` or `vox run`."
    if not (root / name).is_file():
        raise DamagedError(f"{name} is missing in {root}. {fix}")
    raw = (root / name).read_bytes()
    try:
        values = parse_yaml(raw.decode(), name)
        version = int(values["format_version"])
    except (VoxError, LookupError, TypeError, ValueError):
        raise DamagedError(f"{name} is truncated or damaged. {fix}") from None
    check_version(name, version)
    body = raw[: -len(_seal(b""))]
    if body + _seal(body) != raw:
        raise DamagedError(f"{name} is truncated or damaged. {fix}")
    return values, sha256(body)
