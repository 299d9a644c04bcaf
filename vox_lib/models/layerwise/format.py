"""Greedy policies as arrays: in spanner.h5 and cover.h5, and in a file that stands alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from vox_lib.artifacts.hdf5 import Content, below
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.models.interface import StoredCover
from vox_lib.models.layerwise.features.maps import FeatureMap
from vox_lib.models.layerwise.features_format import feature_maps
from vox_lib.models.layerwise.rules import GreedyRule, GreedyRules
from vox_lib.policies.per_layer import RuleList
from vox_lib.policies.protocol import PolicySet


@dataclass(frozen=True)
class SpannerPolicies:
    """A spanner stage's policies, with their mean features and the explorer's own weights."""

    policies: list[GreedyRules]
    means: Array
    weights: Array | None


def encode_spanner(
    chosen: SpannerPolicies,
    maps: Sequence[FeatureMap],
    extras: dict[str, Array | None],
    **attrs: Any,
) -> Content:
    content = _encode(chosen.policies, maps)
    named = {"means": chosen.means, "weights": chosen.weights, **extras}
    arrays = {name: array for name, array in named.items() if array is not None}
    return Content(content.arrays | arrays, content.attrs | attrs)


def read_spanner(store: Store, layer: int) -> SpannerPolicies:
    content = store.read(store.name("spanner", layer), ("policies/", "means", "weights"))
    policies = _decode(content, feature_maps(store, layer), store.allow_import)
    return SpannerPolicies(policies, content.arrays["means"], content.arrays.get("weights"))


def encode_cover(
    policies: Sequence[GreedyRules], weights: Array, origins: Array, maps: Sequence[FeatureMap]
) -> Content:
    content = _encode(policies, maps)
    return Content(content.arrays | {"weights": weights, "origins": origins}, content.attrs)


def read_cover(store: Store, layer: int) -> StoredCover:
    content = store.read(store.name("cover", layer - 1))
    members = _decode(content, feature_maps(store, layer - 1), store.allow_import)
    policies = RuleList(members, store.description.environment.spaces.actions.count)
    return StoredCover(
        policies, content.arrays["weights"], content.arrays["origins"], serves_next=True
    )


def greedy_rules(policies: PolicySet) -> list[GreedyRules] | None:
    """None for the policies of another model."""
    if not isinstance(policies, RuleList):
        return None
    rules = (rule for policy in policies.members for rule in policy if rule)
    is_ours = all(isinstance(rule, GreedyRule) for rule in rules)
    return cast(list[GreedyRules], policies.members) if is_ours else None


def encode_policy(policy: PolicySet) -> Content | None:
    rules = greedy_rules(policy)
    return None if rules is None else _encode(rules, [], "f8")


def decode_policy(content: Content, spaces: Spaces, allow_import: bool) -> PolicySet:
    return RuleList(_decode(content, [], allow_import), spaces.actions.count)


def _encode(
    policies: Sequence[GreedyRules], shared: Sequence[FeatureMap], dtype: str = "f4"
) -> Content:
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
            uses_shared_map = h <= len(shared) and rule.features is shared[h - 1]
            if not uses_shared_map:
                specs[f"{index}_{h}"], state = rule.features.state()
                arrays |= {f"policies/maps/{index}_{h}/{k}": v for k, v in state.items()}
    return Content(arrays, {"maps": specs, "policy_count": len(policies)})


def _decode(
    content: Content, shared: Sequence[FeatureMap], allow_import: bool
) -> list[GreedyRules]:
    arrays, specs = content.arrays, content.attrs["maps"]
    edges = np.r_[0, np.cumsum(arrays["policies/dims"])].tolist()

    def rule(index: int, h: int) -> GreedyRule:
        key = f"{index}_{h}"
        if key in specs:
            state = below(arrays, f"policies/maps/{key}/")
            features = FeatureMap.from_state(specs[key], state, allow_import)
        else:
            features = shared[h - 1]
        weights = arrays["policies/weights"][index, edges[h - 1] : edges[h]]
        return GreedyRule(features, weights, arrays.get(f"policies/offsets/{key}"))

    lengths = enumerate(arrays["policies/lengths"].tolist())
    return [tuple(rule(index, h) for h in range(1, length + 1)) for index, length in lengths]
