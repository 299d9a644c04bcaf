"""plan: a policy for a reward, from the covers or the datasets that they gave."""

from vox_lib.arrays import Rng
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.errors import VoxError
from vox_lib.models.interface import part
from vox_lib.models.rewards import Reward, objective
from vox_lib.models.stored import encode_policy, last_model, read_cover
from vox_lib.policies.protocol import PolicySet
from vox_lib.rollouts.collector import OutOfStepsError, RolloutCollector
from vox_lib.settings.schema import MAX_EPISODES
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    store, name, rng = workspace.store, Name("policy"), workspace.rng("plan")
    provenance, context = workspace.provenance(name), workspace.context(name)
    collector = workspace.collector(rng, context.allowance)
    method = workspace.settings.plan.method
    try:
        policy = _by(method, workspace, None, None, collector, rng)
    except OutOfStepsError:
        method = "fqi"
        policy = _by(method, workspace, None, None, collector, rng)
    content = encode_policy(policy, store.description.policy_spec)
    store.write(provenance, Content(content.arrays, content.attrs | context.record(collector)))
    return f"by {method}, with {collector.episodes:,} new episodes"


def planned(
    workspace: Workspace, reward: Reward | None, method: str, count: int | None
) -> tuple[PolicySet, int]:
    """The policy, and the episodes that it cost. `reward` None is the environment's."""
    if method.lower() not in ("fqi", "psdp"):
        raise VoxError(f"The method is {method!r}, but it must be fqi or psdp.")
    if count is not None and not 1 <= count <= MAX_EPISODES:
        raise VoxError(f"episodes is {count}, but it must be from 1 to {MAX_EPISODES:,}.")
    rng = workspace.rng("plan")
    collector = workspace.collector(rng)
    return _by(method.lower(), workspace, reward, count, collector, rng), collector.episodes


def _by(
    method: str,
    workspace: Workspace,
    reward: Reward | None,
    count: int | None,
    collector: RolloutCollector,
    rng: Rng,
) -> PolicySet:
    store, horizon = workspace.store, workspace.store.description.horizon
    planner = part(last_model(store), "plan")
    if method == "fqi":
        store.attrs(Name("cover", store.group_of(horizon)))  # Refuses a run that is not whole.
        return planner.by_fqi(store, reward, workspace.say)
    covers = [read_cover(store, h) for h in range(1, horizon + 1)]
    count = count or workspace.settings.plan.episodes
    return planner.by_psdp(workspace, covers, objective(store, reward), collector, count, rng)
