"""plan: a policy for a reward, from the covers or the datasets that they gave."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vox_lib.algorithms.borrowed_rewards import BorrowedRewards
from vox_lib.algorithms.fqi import fqi
from vox_lib.algorithms.psdp import Objective, psdp
from vox_lib.arrays import Array, Transitions
from vox_lib.artifacts import policy_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.pipeline.regressors import regressor
from vox_lib.pipeline.workspace import Workspace
from vox_lib.policies import Rules
from vox_lib.rollouts.chunks import Episodes
from vox_lib.settings.schema import MAX_EPISODES
from vox_lib.user_code import users_code

# reward(layer, observations, actions, next_observations) -> one number per row
Reward = Callable[[int, Any, Any, Any], Any]


def run(workspace: Workspace, layer: int) -> str:
    provenance, method = workspace.provenance(Name("policy")), workspace.settings.plan.method
    rules, cost = planned(workspace, None, method, None)
    content = policy_format.standalone(rules, workspace.store.description.footing)
    workspace.store.write(provenance, Content(content.arrays, content.attrs | cost))
    return f"by {method}, with {cost['episodes']:,} new episodes"


def planned(
    workspace: Workspace, reward: Reward | None, method: str, count: int | None
) -> tuple[Rules, dict[str, int]]:
    """The policy, and the episodes and steps that it cost. `reward` None is the environment's."""
    if method.lower() not in ("fqi", "psdp"):
        raise VoxError(f"The method is {method!r}, but it must be fqi or psdp.")
    if count is not None and not 1 <= count <= MAX_EPISODES:
        raise VoxError(f"episodes is {count}, but it must be from 1 to {MAX_EPISODES:,}.")
    store, settings = workspace.store, workspace.settings.plan
    if method.lower() == "fqi":
        return _by_fqi(store, reward), {"episodes": 0, "steps": 0}
    horizon, player = store.description.horizon, workspace.player(rng := workspace.rng("plan"))
    covers = [store.cover(h) for h in range(1, horizon + 1)]
    regress = regressor(workspace, settings.regression, horizon, 1, rng)
    rules = psdp(player, covers, objective(store, reward), regress, count or settings.episodes)
    return rules, {"episodes": player.episodes, "steps": player.steps}


def _by_fqi(store: Store, reward: Reward | None) -> Rules:
    horizon, spaces = store.description.horizon, store.description.environment.spaces
    store.attrs(Name("cover", horizon))
    layers, lent = store.layers(horizon), BorrowedRewards()
    if reward is None and any(layer.borrowed for layer in layers):
        for h in range(1, horizon + 1):
            lent.note(store.transitions(h), _finite(store.rewards(h), h))

    def outcomes(h: int) -> tuple[Array, Array]:
        data = store.learned_rows(h)
        paid = _finite(store.rewards(h), h) if reward is None else _paid(reward, spaces, h, data)
        if len(paid) < len(data):
            paid = lent.extend(paid, data)
        return paid, data.next_observations.ended

    return fqi(layers, outcomes)


def objective(store: Store, reward: Reward | None) -> Objective:
    horizon, spaces = store.description.horizon, store.description.environment.spaces

    def returns(episodes: Episodes, start: int) -> Array:
        total = np.zeros(len(episodes.rewards))
        for h in range(start, horizon + 1):
            if reward is None:
                total += _finite(episodes.rewards[:, h - 1], h)
            else:
                seen = episodes.observations
                total += _paid(
                    reward, spaces, h, Transitions(seen[h], episodes.actions[h], seen[h + 1])
                )
        return total

    return Objective(returns, () if reward is None else range(1, horizon + 2))


def _paid(reward: Reward, spaces: Spaces, layer: int, data: Transitions) -> Array:
    """The user's reward on the rows of running episodes. An ended one earns nothing."""
    paid, running = np.zeros(len(data)), ~data.observations.ended
    if not running.any():
        return paid
    data, unpack = data[running], spaces.observations.unpack
    batch = unpack(data.observations.values), spaces.actions.batch(data.actions)
    with users_code(f"At layer {layer}, the reward function"):
        values = np.asarray(
            reward(layer, *batch, unpack(data.next_observations.values)), dtype=float
        )
    if values.shape not in ((len(data),), (len(data), 1)):
        raise VoxError(
            f"At layer {layer}, the reward function returned shape {values.shape} for "
            f"{len(data)} rows. It gets batches, and must return one number per row."
        )
    paid[running] = values.ravel()
    return _finite(paid, layer)


def _finite(rewards: Array, layer: int) -> Array:
    if not np.isfinite(rewards).all():
        raise VoxError(f"At layer {layer}, a reward is NaN or infinite. Make it a finite number.")
    return rewards
