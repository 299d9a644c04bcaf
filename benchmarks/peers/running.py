"""One peer on one task: its settings there, and its result at each budget of steps."""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from benchmarks.peers import zoo
from benchmarks.peers.counting import Counts, Tuning
from benchmarks.scoring import TEST_SEEDS, Act, score
from vox_lib.envs.description import Spaces
from vox_lib.envs.making import GymEnv

PolicyAt = Callable[[int], Act]  # From a budget of steps.
_TEST_EPISODES, _SIDE_BY_SIDE = 200, 20
# The best of each peer's grid, by env.id. docs/benchmarks.md has the grids.
_COUNTS = {  # For the small budget, and for the whole.
    "Taxi-v4": (Tuning(length=4), Tuning(length=4)),
    "MountainCar-v0": (Tuning(bins=30), Tuning(bins=120)),
    "Acrobot-v1": (Tuning(length=2, bins=8), Tuning(length=2, bins=8)),
    "CartPole-v1": (Tuning(bins=6), Tuning(bins=10)),
}
_OTHER_COUNTS = Tuning(length=4), Tuning(length=1)
# A class in rllte.xplore.reward, and its weight.
_BONUS = {
    "MountainCar-v0": ("RND", 0.1),
    "tasks:DeepSea-v0": ("RND", 0.1),
    "minigrid:MiniGrid-Dynamic-Obstacles-6x6-v0": ("E3B", 0.01),
    "minigrid:MiniGrid-DoorKey-6x6-v0": ("RND", 0.01),
}
_OTHER_BONUS = ("E3B", 0.1)


class Problem(NamedTuple):
    id: str
    make: Callable[[], GymEnv]
    spaces: Spaces
    horizon: int
    seed: int


def _counts(problem: Problem, budgets: list[int]) -> PolicyAt:
    """Each budget has settings of its own, so the small one is a run of its own."""
    env_id, make, spaces, horizon, seed = problem
    tunings = dict(zip(budgets, _COUNTS.get(env_id, _OTHER_COUNTS), strict=True))

    @cache
    def policy(budget: int) -> Act:
        counts = Counts(make(), spaces, horizon, seed, tunings[budget])
        counts.explore(budget)
        return counts.policy()

    policy(budgets[-1])  # The run that is timed.
    return policy


def _trained(
    algorithm: str, problem: Problem, budgets: list[int], has_bonus: bool = False
) -> PolicyAt:
    from benchmarks.peers.learners import Learner  # Here, so that the counts do not pay for torch.

    entry = zoo.DQN[problem.id] if algorithm == "DQN" else zoo.ppo(problem.id)
    learner = Learner(algorithm, entry, problem.make, problem.horizon, problem.seed)
    learner.train(budgets, _BONUS.get(problem.id, _OTHER_BONUS) if has_bonus else None)
    return learner.policy


# Each learns when it is called. It chooses among checkpoints only as its policies are asked for.
PEERS: dict[str, Callable[[Problem, list[int]], PolicyAt]] = {
    "counts": _counts,
    "PPO": partial(_trained, "PPO"),
    "DQN": partial(_trained, "DQN"),
    "PPO with a bonus": partial(_trained, "PPO", has_bonus=True),
}


def run_peer(name: str, problem: Problem, budgets: list[int]) -> dict[str, Any]:
    """`budgets` is a small one and the whole. `scoring_seconds` is no part of learning."""
    policy_at = PEERS[name](problem, budgets)
    start = time.perf_counter()
    judges = [problem.make() for _ in range(_SIDE_BY_SIDE)]
    seeds = TEST_SEEDS[:_TEST_EPISODES]
    points = [score(judges, problem.horizon, policy_at(budget), seeds) for budget in budgets]
    return {"points": points, "scoring_seconds": time.perf_counter() - start}
