"""plan: a policy for a reward, from the covers or the datasets that they gave."""

from dataclasses import replace

import numpy as np

from vox_lib.artifacts.episode_format import encode_recording
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.sighting_format import encode_tally
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.errors import VoxError
from vox_lib.models.interface import Plan, Prediction, part
from vox_lib.models.rewards import Reward, objective
from vox_lib.models.stored import encode_policy, last_model, newest_cover
from vox_lib.policies.protocol import PolicySet, sole
from vox_lib.rollouts.chunks import Episodes
from vox_lib.rollouts.collector import OutOfStepsError, RolloutCollector
from vox_lib.rollouts.scores import Scores
from vox_lib.settings.schema import MAX_EPISODES, MAX_STEPS
from vox_lib.workspace.given_episodes import PAYS_OTHERWISE, pays_otherwise
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    store, name, rng = workspace.store, Name("policy"), workspace.rng(Stream.PLAN)
    provenance, context = workspace.provenance(name), workspace.context(name)
    capped, settings = workspace.collector(rng, context.allowance), workspace.settings.plan
    scores = Scores(store.description.horizon)
    extra = workspace.collector(rng, settings.steps, scores)  # These steps are apart from the cap.
    method = settings.method
    if method == "psdp":
        try:
            plan = _by_psdp(workspace, None, settings.episodes, capped, rng)
        except OutOfStepsError:
            method = "fqi"
    if method == "fqi":
        plan = _by_fqi(workspace, None, settings.steps, extra, rng)
    content, cost = _content(store, plan), context.record(capped)
    cost |= {"episodes": capped.episodes + extra.episodes, "steps": capped.steps + extra.steps}
    cost |= {"dropped": len(faults)} if (faults := capped.faults + extra.faults) else {}
    loaded = workspace.loaded_late(name, capped.loads | extra.loads)
    arrays = content.arrays | encode_tally(workspace.tally)
    arrays |= {"rounds": scores.rounds()} if extra.steps else {}
    store.write(provenance, Content(arrays, content.attrs | cost | loaded))
    return f"by {method}, with {cost['episodes']:,} new episodes"


def _content(store: Store, plan: Plan) -> Content:
    about, predicted = store.description, plan.predict()
    content = encode_policy(plan.policy, about.policy_spec)
    attrs = {"return_predicted": predicted.mean, "prediction_error": predicted.error}
    extra = {}
    if plan.played:
        extra = encode_recording(plan.played, store.experience(about.horizon).keys)
    return Content(content.arrays | extra, content.attrs | attrs | plan.took)


def planned(
    workspace: Workspace, reward: Reward | None, method: str, count: int | None, steps: int
) -> tuple[Plan, RolloutCollector]:
    """The plan, and the collector that counted its cost. `reward` None is the environment's."""
    if method.lower() not in ("fqi", "psdp"):
        raise VoxError(f"The method is {method!r}, but it must be fqi or psdp.")
    if count is not None and not 1 <= count <= MAX_EPISODES:
        raise VoxError(f"episodes is {count}, but it must be from 1 to {MAX_EPISODES:,}.")
    if not 0 <= steps <= MAX_STEPS:
        raise VoxError(f"steps is {steps}, but it must be from 0 to {MAX_STEPS:,}.")
    rng = workspace.rng(Stream.PLAN)
    if method.lower() == "fqi":
        collector = workspace.collector(rng, steps)
        return _by_fqi(workspace, reward, steps, collector, rng), collector
    collector, count = workspace.collector(rng), count or workspace.settings.plan.episodes
    return _by_psdp(workspace, reward, count, collector, rng), collector


def _by_fqi(
    workspace: Workspace, reward: Reward | None, steps: int, collector: RolloutCollector, rng: Rng
) -> Plan:
    store = workspace.store
    store.attrs(store.name("cover", store.description.horizon))  # The run must be whole.
    if not reward and (given := len(store.given.experience)):
        stored = store.recording(store.description.horizon)
        if pays_otherwise(stored.experience, stored.rewards, given):
            workspace.say(f"Notice: {PAYS_OTHERWISE}")
    planner = part(last_model(store), "plan")
    if steps:
        collector.expects(steps=steps)
        return planner.by_playing(workspace, reward, collector, steps, rng)
    return planner.by_fqi(workspace, reward)


def _by_psdp(
    workspace: Workspace, reward: Reward | None, count: int, collector: RolloutCollector, rng: Rng
) -> Plan:
    store = workspace.store
    planner = part(last_model(store), "plan")
    covers = [newest_cover(store, h) for h in range(1, store.description.horizon + 1)]
    goal, at_layer_1 = objective(store, reward), []

    def returns(episodes: Episodes, start: int) -> Array:
        found = goal.returns(episodes, start)
        if start == 1:
            at_layer_1.append((episodes.observations[1], episodes.actions[1], found))
        return found

    noting = replace(goal, returns=returns)
    policy = planner.by_psdp(workspace, covers, noting, collector, count, rng)
    return Plan(policy, lambda: _on_policy(policy, *at_layer_1[-1], rng))


def _on_policy(
    policy: PolicySet, starts: Observations, actions: Array, returns: Array, rng: Rng
) -> Prediction:
    """PSDP's last episodes began with a uniform action. Some of those were the policy's own."""
    acting, count = sole(policy), len(starts)
    own = acting.act(starts, np.ones(count, dtype=int), acting.reset(count), rng)[0] == actions
    own = own.reshape(count, -1).all(axis=1)  # None is, if the actions are not listed.
    returns = returns[own] if own.any() else returns
    return Prediction(float(returns.mean()), float(returns.std() / np.sqrt(len(returns))))
