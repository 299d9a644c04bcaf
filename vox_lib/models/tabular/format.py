"""The counts and their policies, in features.h5, spanner.h5, cover.h5 and policy files."""

from typing import Any

import numpy as np

from vox_lib.artifacts.hdf5 import Content, below
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, narrowed
from vox_lib.envs.description import Spaces
from vox_lib.models.interface import StoredCover
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.goal_policies import GoalPolicies
from vox_lib.models.tabular.rules import ActionTable, TableRule
from vox_lib.models.tabular.shared_cells import SharedCells
from vox_lib.policies.per_layer import RuleList
from vox_lib.policies.protocol import PolicySet

# Numbers in the dense dataset `features`: 16 MB. It repeats the counts, so a larger one is left
# out.
_MOST_DENSE = 4_000_000


def model_state(model: CountModel) -> tuple[dict[str, Any], dict[str, Array]]:
    spec, arrays = model.cells.state()
    spec |= {"actions": model.action_count, "change": model.change, "limit": model.limit}
    arrays |= {name: narrowed(getattr(model, name)) for name in ("examples", "starts", "nexts")}
    counts = model.counts if model.smoothed else narrowed(model.counts)
    arrays |= {"ended": model.ended, "pairs": narrowed(model.pairs), "counts": counts}
    arrays |= {"masked": narrowed(model.masked)} if len(model.masked) else {}
    return spec | {"smoothed": model.smoothed}, arrays


def encode_model(
    model: CountModel, layer: int, basis: Array, actions: Array, firsts: Array, **attrs: Any
) -> Content:
    """`basis` has the cell of each row of transitions.h5, and `actions` has its action."""
    spec, state = model_state(model)
    arrays = {f"map/{name}": array for name, array in state.items()}
    columns = np.flatnonzero(model.reachable(layer + 1))
    if len(basis) * len(columns) <= _MOST_DENSE:
        pairs = np.minimum(basis, model.size - 1) * model.action_count + actions
        known = (basis < model.size)[:, None]
        arrays["features"] = model.kernel(layer)[pairs][:, columns].toarray() * known
    arrays |= {"basis": basis, "actions": actions, "found_at": firsts, "next_cells/cells": columns}
    return Content(arrays, {"maps": spec, **attrs})


def read_model(store: Store, layer: int) -> CountModel:
    """A layer's model holds all earlier data too, so only the last one read is kept in memory."""
    name = store.name("features", layer)
    return store.keep_latest(name, lambda: _decode_model(store.read(name, ("map/",))))


def _decode_model(content: Content) -> CountModel:
    spec, arrays = content.attrs["maps"], below(content.arrays, "map/")
    return CountModel(
        SharedCells.from_state(spec, arrays),
        spec["actions"],
        ended=arrays["ended"],
        counts=arrays["counts"].astype(float),
        change=spec["change"],
        limit=spec["limit"],
        smoothed=spec["smoothed"],
        masked=arrays.get("masked", np.zeros(0)).astype(int),
        **{name: arrays[name].astype(int) for name in ("examples", "starts", "pairs", "nexts")},
    )


def encode_goals(goal_policies: GoalPolicies, prefix: str = "") -> dict[str, Array]:
    return {
        f"{prefix}policies/targets": narrowed(goal_policies.targets),
        f"{prefix}policies/lengths": narrowed(goal_policies.lengths),
    }


def decode_goals(arrays: dict[str, Array], model: CountModel) -> GoalPolicies:
    targets, lengths = (arrays[f"policies/{name}"].astype(int) for name in ("targets", "lengths"))
    return GoalPolicies(model, targets, lengths)


def encode_covers(covers: dict[int, tuple[GoalPolicies, Array, Array]]) -> Content:
    """Each layer's policies, weights and origins. The last layer's stand at the top."""
    arrays: dict[str, Array] = {}
    for layer, (goal_policies, weights, origins) in covers.items():
        prefix = "" if layer == max(covers) else f"within/{layer}/"
        arrays |= encode_goals(goal_policies, prefix)
        arrays |= {f"{prefix}weights": weights, f"{prefix}origins": origins}
    return Content(arrays, {"policy_count": len(covers[max(covers)][0])})


def read_cover(store: Store, layer: int) -> StoredCover:
    content = store.read(store.name("cover", layer - 1))
    arrays = below(content.arrays, f"within/{layer}/") or content.arrays
    policies = decode_goals(arrays, read_model(store, layer - 1))
    # Each cover's policies are worked out anew, by the newest counts.
    return StoredCover(policies, arrays["weights"], arrays["origins"], serves_next=False)


def encode_policy(policy: PolicySet) -> Content | None:
    members = policy.members[0] if isinstance(policy, RuleList) else ()
    rules = [rule for rule in members if isinstance(rule, TableRule)]
    if not rules:
        return None
    spec, state = rules[0].encoder.state()
    cells = np.arange(len(rules[0].encoder) + 1)  # The last is for unknown observations.
    actions = np.array([table.at(cells, np.array(column)) for table, column in rules])
    arrays = {f"map/{name}": array for name, array in state.items()}
    return Content(
        arrays | {"policies/actions": narrowed(actions)}, {"maps": spec, "policy_count": 1}
    )


def decode_policy(content: Content, spaces: Spaces, allow_import: bool) -> PolicySet:
    encoder = SharedCells.from_state(content.attrs["maps"], below(content.arrays, "map/"))
    tables = (ActionTable(encoder, actions) for actions in content.arrays["policies/actions"])
    return RuleList([tuple(map(TableRule, tables))], spaces.actions.count)
