"""Exact dynamics, where an environment offers them, and the best reach by dynamic programming."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from vox_lib.arrays import Array
from vox_lib.envs.builtin.latent import LatentEnv
from vox_lib.envs.description import Environment, has_native_vector, make, reset

_MOST_STATES = 5000
_HARMLESS_WRAPPERS = (
    gym.ObservationWrapper,
    gym.RewardWrapper,
    gym.wrappers.OrderEnforcing,
    gym.wrappers.PassiveEnvChecker,
    gym.wrappers.TimeLimit,
)


@dataclass(frozen=True)
class Dynamics:
    initial: Array  # (S,)
    kernels: list[Any]  # Per layer (S * A, S), dense or sparse.
    terminal: Array  # (S,) States in which the episode is over.
    observed: bool = False  # The observation is the state's number.
    grid: tuple[int, ...] = ()

    def best_reach(self) -> Array:
        """max over policies of P(x_h = s): (H + 1, S)."""
        states, reach = len(self.initial), [self.initial]
        stationary = all(kernel is self.kernels[0] for kernel in self.kernels)
        values = np.eye(states)
        for h in range(len(self.kernels)):
            values = values if stationary else np.eye(states)
            for kernel in self.kernels[:1] if stationary else self.kernels[h::-1]:
                values = (kernel @ values).reshape(states, -1, states).max(axis=1)
            reach.append(self.initial @ values)
        return np.array(reach)

    def uniform_reach(self) -> Array:
        reach = [self.initial]
        for kernel in self.kernels:
            actions = kernel.shape[0] // len(self.initial)
            reach.append(kernel.T @ np.repeat(reach[-1] / actions, actions))
        return np.array(reach)


def latent_state(env: Any) -> Any:
    return env.s


def known_dynamics(environment: Environment, horizon: int) -> Dynamics | None:
    """The built-ins' tables, or toy-text's `P`; None if a wrapper may change the dynamics."""
    with closing(make(environment.recipe)) as outer:
        env: Any = outer
        while isinstance(env, gym.Wrapper):
            if not isinstance(env, _HARMLESS_WRAPPERS):
                return None
            env = env.env
        if isinstance(env, LatentEnv):
            return _built_in(env, horizon)
        observation = reset(outer, 0)
        toy_text = all(hasattr(env, name) for name in ("P", "initial_state_distrib", "s"))
        if not toy_text or len(env.P) > _MOST_STATES or has_native_vector(environment.recipe):
            return None
        if env.action_space != gym.spaces.Discrete(len(env.P[0])):
            return None
        plain = not environment.recipe.wrappers and outer.observation_space == gym.spaces.Discrete(
            len(env.P)
        )
        return _toy_text(env, horizon, bool(plain and observation == env.s))


def _built_in(env: LatentEnv, horizon: int) -> Dynamics:
    states, actions = env.model.transitions.shape[1:3]
    stay = np.repeat(np.eye(states), actions, axis=0)
    kernels = [*env.model.transitions.reshape(-1, states * actions, states), *[stay] * horizon]
    return Dynamics(env.model.initial, kernels[:horizon], np.zeros(states, dtype=bool))


def _toy_text(env: Any, horizon: int, observed: bool) -> Dynamics:
    """A terminal state need not loop in `P`, so it is made to."""
    states, actions = len(env.P), len(env.P[0])
    outcomes = [
        (state * actions + action, after, probability, done)
        for state in range(states)
        for action in range(actions)
        for probability, after, _, done in env.P[state][action]
        if probability > 0
    ]
    rows, columns, probabilities, ends = (
        np.array(column) for column in zip(*outcomes, strict=True)
    )
    terminal = np.isin(np.arange(states), columns[ends.astype(bool)])
    moving = probabilities * ~terminal[rows // actions]
    kernel = csr_array((moving, (rows, columns)), shape=(states * actions, states))
    kernel = csr_array(kernel + kron(eye_array(states) * terminal, np.ones((actions, 1))))
    grid = (env.nrow, env.ncol) if hasattr(env, "nrow") else tuple(getattr(env, "shape", ()))
    grid = grid if len(grid) == 2 and np.prod(grid) == states else ()
    return Dynamics(
        np.asarray(env.initial_state_distrib), [kernel] * horizon, terminal, observed, grid
    )
