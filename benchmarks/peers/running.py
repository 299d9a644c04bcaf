"""One peer on one task: its settings there, and its result at each budget of steps."""

import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from stable_baselines3 import DQN, PPO

from benchmarks.peers import zoo
from benchmarks.peers.counting import Counts, Tuning
from benchmarks.peers.learners import Bonus, Learner
from benchmarks.scoring import TEST_SEEDS, Act, score
from vox_lib.envs.description import Spaces
from vox_lib.envs.making import GymEnv

_TEST_EPISODES, _SIDE_BY_SIDE = 200, 20
# The best of each peer's grid, by env.id. docs/benchmarks.md has the grids.
_COUNTS = {  # For the small budget, and for the whole.
    "Taxi-v4": (Tuning(length=4), Tuning(length=4)),
    "MountainCar-v0": (Tuning(bins=30), Tuning(bins=120)),
    "Acrobot-v1": (Tuning(length=2, bins=8), Tuning(length=2, bins=8)),
    "CartPole-v1": (Tuning(bins=6), Tuning(bins=10)),
}
_OTHER_COUNTS = Tuning(length=4), Tuning(length=1)
_BONUS = {"MountainCar-v0": Bonus("RND", 0.1), "tasks:DeepSea-v0": Bonus("RND", 0.1)}
_OTHER_BONUS = Bonus("E3B", 0.1)


class Problem(NamedTuple):
    id: str
    make: Callable[[], GymEnv]
    spaces: Spaces
    horizon: int
    seed: int


def _counts(problem: Problem, budgets: list[int]) -> Iterator[Act]:
    """Each budget has settings of its own. The small one runs late, so only the whole is timed."""
    env_id, make, spaces, horizon, seed = problem
    tunings = _COUNTS.get(env_id, _OTHER_COUNTS)

    def policy(place: int) -> Act:
        counts = Counts(make(), spaces, horizon, seed, tunings[place])
        counts.explore(budgets[place])
        return counts.policy()

    return chain(map(policy, [0]), [policy(1)])


def _trained(
    algorithm: Any, entry: zoo.Entry, problem: Problem, budgets: list[int], bonus: Bonus | None
) -> Iterator[Act]:
    learner = Learner(algorithm, entry, problem.make, problem.horizon, problem.seed)
    learner.train(budgets, bonus)
    return map(learner.policy, budgets)


# Each learns when it is called. It chooses among checkpoints only as its policies are asked for.
PEERS: dict[str, Callable[[Problem, list[int]], Iterator[Act]]] = {
    "counts": _counts,
    "PPO": lambda task, budgets: _trained(PPO, zoo.ppo(task.id), task, budgets, None),
    "DQN": lambda task, budgets: _trained(DQN, zoo.DQN[task.id], task, budgets, None),
    "PPO with a bonus": lambda task, budgets: _trained(
        PPO, zoo.ppo(task.id), task, budgets, _BONUS.get(task.id, _OTHER_BONUS)
    ),
}


def run_peer(name: str, problem: Problem, budgets: list[int]) -> dict[str, Any]:
    """`budgets` is a small one and the whole. `scoring_seconds` is no part of learning."""
    policies = PEERS[name](problem, budgets)
    start = time.perf_counter()
    judges = [problem.make() for _ in range(_SIDE_BY_SIDE)]
    points = [score(judges, problem.horizon, act, TEST_SEEDS[:_TEST_EPISODES]) for act in policies]
    return {"points": points, "scoring_seconds": time.perf_counter() - start}
