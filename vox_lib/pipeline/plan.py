"""plan: a policy for a reward, from the covers or the datasets that they gave."""

from collections.abc import Callable
from functools import partial

import numpy as np

from vox_lib.algorithms.fqi import fqi
from vox_lib.algorithms.penalties import tempered
from vox_lib.algorithms.pooled_planning import table_rule, value_iteration
from vox_lib.algorithms.psdp import Objective, psdp
from vox_lib.arrays import Array, Rng, Transitions
from vox_lib.artifacts import policy_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.errors import VoxError
from vox_lib.policies import AnyRules
from vox_lib.rollouts.chunks import Episodes
from vox_lib.rollouts.player import OutOfStepsError, Player
from vox_lib.settings.schema import MAX_EPISODES
from vox_lib.workspace.payments import Reward, by_pair, by_row, finite, paid
from vox_lib.workspace.regressors import regressor
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    name, method = Name("policy"), workspace.settings.plan.method
    provenance, given = workspace.provenance(name), workspace.circumstances(name)
    try:
        player = workspace.player(rng := workspace.rng("plan"), given.allowance)
        rules = _by(method, workspace, None, None, player, rng)
    except OutOfStepsError:
        rules, method = _by_fqi(workspace.store, None, workspace.say), "fqi"
    content = policy_format.standalone(rules, workspace.store.description.footing)
    workspace.store.write(provenance, Content(content.arrays, content.attrs | given.record(player)))
    return f"by {method}, with {player.episodes:,} new episodes"


def planned(
    workspace: Workspace, reward: Reward | None, method: str, count: int | None
) -> tuple[AnyRules, int]:
    """The policy, and the episodes that it cost. `reward` None is the environment's."""
    if method.lower() not in ("fqi", "psdp"):
        raise VoxError(f"The method is {method!r}, but it must be fqi or psdp.")
    if count is not None and not 1 <= count <= MAX_EPISODES:
        raise VoxError(f"episodes is {count}, but it must be from 1 to {MAX_EPISODES:,}.")
    player = workspace.player(rng := workspace.rng("plan"))
    return _by(method.lower(), workspace, reward, count, player, rng), player.episodes


def _by(
    method: str,
    workspace: Workspace,
    reward: Reward | None,
    count: int | None,
    player: Player,
    rng: Rng,
) -> AnyRules:
    store, settings = workspace.store, workspace.settings.plan
    if method == "fqi":
        return _by_fqi(store, reward, workspace.say)
    horizon, count = store.description.horizon, count or settings.episodes
    covers = [store.cover(h) for h in range(1, horizon + 1)]
    if store.is_pooled(horizon):
        model = store.model(horizon)
        by_cell = partial(table_rule, model.cells, model.action_count)
        return psdp(
            player, covers, objective(store, reward), lambda t, *rows: by_cell(*rows), count
        )
    regress = regressor(workspace, settings.regression, horizon, 1, rng)
    return psdp(
        player,
        covers,
        objective(store, reward),
        lambda t, seen, actions, returns: regress(t, seen, actions, tempered(returns, 1)),
        count,
    )


def _by_fqi(store: Store, reward: Reward | None, notify: Callable[[str], None]) -> AnyRules:
    horizon = store.description.horizon
    store.attrs(Name("cover", store.group_of(horizon)))
    if store.is_pooled(horizon):
        model = store.model(horizon)
        return value_iteration(model, horizon, by_pair(store, model, reward, notify))
    layers = [layer for layer in store.layers(horizon) if len(layer.actions)]
    return fqi(layers, by_row(store, len(layers), reward))


def objective(store: Store, reward: Reward | None) -> Objective:
    horizon, spaces = store.description.horizon, store.description.environment.spaces

    def returns(episodes: Episodes, start: int) -> Array:
        total = np.zeros(len(episodes.rewards))
        for h in range(start, horizon + 1):
            if reward is None:
                total += finite(episodes.rewards[:, h - 1], h)
            else:
                seen = episodes.observations
                total += paid(
                    reward, spaces, h, Transitions(seen[h], episodes.actions[h], seen[h + 1])
                )
        return total

    return Objective(returns, () if reward is None else range(1, horizon + 2))
