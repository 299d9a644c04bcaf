"""Policies as arrays: inside a run's files, and as one file that stands alone."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from vox_lib.arrays import Array, narrowed
from vox_lib.artifacts import hdf5
from vox_lib.artifacts.hdf5 import Content, DamagedError, Provenance
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.features.maps import FeatureMap
from vox_lib.features.partitions import SharedCells
from vox_lib.policies import ActionTable, AnyRules, Choice, Rule, Rules, linear


def encode(policies: Sequence[Rules], shared: Sequence[FeatureMap], dtype: str = "f4") -> Content:
    """`shared` holds the run's maps by layer. A rule with any other map carries it along."""
    lengths = np.array([len(policy) for policy in policies])
    dims = np.zeros(lengths.max(), dtype=int)
    for policy in policies:
        dims[: len(policy)] = [len(rule.weights) for rule in policy if rule]
    weights = np.zeros((len(policies), dims.sum()), dtype=dtype)
    arrays = {"policies/lengths": lengths, "policies/dims": dims, "policies/weights": weights}
    specs = {}
    for index, policy in enumerate(policies):
        rules = [rule for rule in policy if rule]
        if rules:
            weights[index, : dims[: len(rules)].sum()] = np.concatenate([r.weights for r in rules])
        for h, rule in enumerate(rules, start=1):
            if rule.offsets is not None:
                arrays[f"policies/offsets/{index}_{h}"] = rule.offsets
            if h > len(shared) or rule.features is not shared[h - 1]:
                specs[f"{index}_{h}"], state = rule.features.state()
                arrays |= {f"policies/maps/{index}_{h}/{k}": v for k, v in state.items()}
    return Content(arrays, {"maps": specs, "policy_count": len(policies)})


def decode(content: Content, shared: Sequence[FeatureMap], allow_import: bool) -> list[Rules]:
    arrays, specs = content.arrays, content.attrs["maps"]
    edges = np.r_[0, np.cumsum(arrays["policies/dims"])].tolist()

    def rule(index: int, h: int) -> Rule:
        key = f"{index}_{h}"
        if key in specs:
            state = below(arrays, f"policies/maps/{key}/")
            features = FeatureMap.from_state(specs[key], state, allow_import)
        else:
            features = shared[h - 1]
        weights = arrays["policies/weights"][index, edges[h - 1] : edges[h]]
        return Rule(features, weights, arrays.get(f"policies/offsets/{key}"))

    lengths = enumerate(arrays["policies/lengths"].tolist())
    return [tuple(rule(index, h) for h in range(1, length + 1)) for index, length in lengths]


def below(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {
        key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)
    }


@dataclass(frozen=True)
class Footing:
    """All that a policy needs of its run, in order to act without it."""

    spaces: Spaces
    horizon: int
    seed: int


def standalone(rules: AnyRules, footing: Footing) -> Content:
    if choices := [rule for rule in rules if isinstance(rule, Choice)]:
        content = _encode_choices(choices)
    else:
        content = encode(linear([rules]), [], "f8")
    return Content(content.arrays, content.attrs | asdict(footing))


def _encode_choices(choices: list[Choice]) -> Content:
    encoder = choices[0].table.encoder
    cells, (spec, state) = np.arange(len(encoder) + 1), encoder.state()
    actions = np.array([table.at(cells, np.array(column)) for table, column in choices])
    arrays = {"policies/actions": narrowed(actions), **{f"map/{k}": v for k, v in state.items()}}
    return Content(arrays, {"maps": spec, "policy_count": 1})


def decode_standalone(content: Content, allow_import: bool) -> AnyRules:
    if "policies/actions" not in content.arrays:
        return decode(content, [], allow_import)[0]
    encoder = SharedCells.from_state(content.attrs["maps"], below(content.arrays, "map/"))
    return tuple(Choice(ActionTable(encoder, row)) for row in content.arrays["policies/actions"])


def save(path: Path, rules: AnyRules, footing: Footing) -> None:
    check_destination(path)
    hdf5.write(path, Provenance("policy", 0), standalone(rules, footing))


def check_destination(path: Path) -> None:
    """A policy may replace a saved policy, but no other file and no stage's output."""
    with suppress(DamagedError):
        attrs = hdf5.read_attrs(path, str(path))
        if attrs["kind"] == "policy" and not attrs["inputs"]:
            return
    if path.exists() and (path.is_dir() or path.stat().st_size):
        raise VoxError(f"{path} exists and is no saved policy, so it is kept. Choose another name.")


def read_standalone(path: Path, allow_import: bool) -> tuple[AnyRules, Footing]:
    content = hdf5.read(path, str(path))
    attrs = content.attrs
    if attrs["kind"] != "policy":
        raise DamagedError(f"{path} holds {attrs['kind']}, not a policy.")
    rules = decode_standalone(content, allow_import)
    return rules, Footing(Spaces.from_dict(attrs["spaces"]), attrs["horizon"], attrs["seed"])
