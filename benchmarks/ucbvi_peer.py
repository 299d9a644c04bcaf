"""rlberry-scool's reward-free UCBVI, run in an environment of its own since its pins clash.

It only chooses actions. Each line that it prints is `reset` or an action, and each that it reads
is the next state's number.
"""

import sys
from typing import Any

import gymnasium as gym
from numba import njit
from rlberry.spaces import Discrete
from rlberry_scool.agents import UCBVIAgent
from rlberry_scool.agents.ucbvi import ucbvi


class Relay(gym.Env):
    reward_range = (0, 1)

    def __init__(self, states: int, actions: int) -> None:
        self.observation_space = Discrete(states)
        self.action_space = Discrete(actions)

    def reset(self, **kwargs: Any) -> tuple[int, dict[str, Any]]:
        return self.step("reset")[0], {}

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        print(action, flush=True)
        if not (line := sys.stdin.readline()):
            raise SystemExit
        return int(line), 0.0, False, False, {}


if __name__ == "__main__":
    # As published its planner is plain Python loops, and takes many seconds an episode.
    ucbvi.backward_induction_reward_sd = njit(ucbvi.backward_induction_reward_sd)
    states, actions, horizon = map(int, sys.argv[1:])
    agent = UCBVIAgent(Relay(states, actions), horizon=horizon, reward_free=True, copy_env=False)
    agent.set_writer(None)
    agent.fit(10**9)
