"""Exact dynamics, where an environment offers them, and the best reach by dynamic programming."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from vox_lib.arrays import Array, Rng
from vox_lib.envs.builtin.latent import BlockModel, LatentEnv, LatentModel
from vox_lib.envs.description import Environment, GymEnv, has_native_vector, make, reset

Look = Callable[[Array, int, Rng], Array]  # (states, layer, rng) -> packed observations
_MOST_STATES = 5000
_POINTS = 4000  # Per state, which puts each step's chances within 0.01.
_TRIAL_STEPS = 30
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
    kernels: list[Any]  # Per layer (S * M * A, S), dense or sparse.
    terminal: Array  # (S,) States in which the episode is over.
    look: Look | None = None
    plain: bool = False  # Each state always looks the same.
    grid: tuple[int, ...] = ()
    points: int = 1  # M. Where the observation decides what happens, `look` gives M for each state.

    def best_reach(self) -> Array:
        """max over policies of P(x_h = s): (H + 1, S)."""
        states, reach = len(self.initial), [self.initial]
        stationary = all(kernel is self.kernels[0] for kernel in self.kernels)
        values = np.eye(states)
        for h in range(len(self.kernels)):
            values = values if stationary else np.eye(states)
            for kernel in self.kernels[:1] if stationary else self.kernels[h::-1]:
                values = (kernel @ values).reshape(states, self.points, -1, states)
                values = values.max(axis=2).mean(axis=1)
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
            return _built_in(env, environment, horizon)
        reset(outer, 0)
        toy_text = all(hasattr(env, name) for name in ("P", "initial_state_distrib", "s"))
        if not toy_text or len(env.P) > _MOST_STATES or has_native_vector(environment.recipe):
            return None
        if env.action_space != gym.spaces.Discrete(len(env.P[0])):
            return None
        return _toy_text(env, horizon, _plain_looks(outer, environment))


def _plain_looks(outer: GymEnv, environment: Environment) -> Array | None:
    """Each state's observation, if a short trial shows that to depend on the state alone."""
    env: Any = outer
    wrappers, spaces = [], environment.spaces
    while isinstance(env, gym.Wrapper):
        wrappers += [env] if isinstance(env, gym.ObservationWrapper) else []
        env = env.env

    def look(state: Any) -> Array:
        for wrapper in reversed(wrappers):
            state = wrapper.observation(state)
        return spaces.observations.pack(state)

    if env.observation_space != gym.spaces.Discrete(len(env.P)):
        return None
    try:
        looks = np.concatenate([look(state) for state in range(len(env.P))])
    except Exception:  # A wrapper may need an episode under way.
        return None
    observation, rng = reset(outer, 0), np.random.default_rng(0)
    for action in rng.integers(spaces.actions.count, size=_TRIAL_STEPS):
        if not np.array_equal(spaces.observations.pack(observation)[0], looks[env.s]):
            return None
        observation, _, terminated, truncated, _ = outer.step(spaces.actions.single(action))
        observation = reset(outer, int(action)) if terminated or truncated else observation
    return looks


def _built_in(env: LatentEnv, environment: Environment, horizon: int) -> Dynamics | None:
    def look(states: Array, layer: int, rng: Rng) -> Array:
        return env.model.observe(states, np.full(len(states), layer - 1), rng).reshape(
            len(states), -1
        )

    as_built = not environment.recipe.wrappers and horizon <= env.model.horizon
    if not isinstance(env.model, BlockModel):
        return _on_points(env.model, horizon) if as_built else None
    states, actions = env.model.transitions.shape[1:3]
    stay = np.repeat(np.eye(states), actions, axis=0)
    kernels = [*env.model.transitions.reshape(-1, states * actions, states), *[stay] * horizon]
    terminal = np.zeros(states, dtype=bool)
    return Dynamics(env.model.initial, kernels[:horizon], terminal, look if as_built else None)


def _on_points(model: LatentModel, horizon: int) -> Dynamics:
    """From the known factors: phi on a fixed sample from each state's mu."""
    states, rng = np.repeat(np.arange(len(model.initial)), _POINTS), np.random.default_rng(0)
    seen = [model.observe(states, np.full(len(states), time), rng) for time in range(horizon)]
    kernels = [
        model.chances(t, states, x).reshape(-1, len(model.initial)) for t, x in enumerate(seen)
    ]
    terminal = np.zeros(len(model.initial), dtype=bool)
    return Dynamics(model.initial, kernels, terminal, lambda s, h, _: seen[h - 1], points=_POINTS)


def _toy_text(env: Any, horizon: int, looks: Array | None) -> Dynamics:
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
    look: Look | None = None if looks is None else lambda states, layer, rng: looks[states]
    initial = np.asarray(env.initial_state_distrib)
    return Dynamics(initial, [kernel] * horizon, terminal, look, look is not None, grid)
