"""Exact dynamics, where an environment offers them, and the best reach by dynamic programming."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs import instances, masks
from vox_lib.envs.builtin.latent import BlockModel, LatentEnv, LatentModel
from vox_lib.envs.description import Environment
from vox_lib.envs.instances import Instance
from vox_lib.envs.making import has_native_vector, layers_of

Look = Callable[[Array, int, Rng], Array]  # (states, layer, rng) -> packed observations
_MOST_STATES = 5000  # A larger table gets no alpha: the best reach takes S * S * A numbers.
_POINTS = 4000  # Per state, which puts each step's chances within 0.01.
_TRIAL_STEPS = 30  # To check each state's observation against real play. More finds rarer faults.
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
    allowed: Array | None = None  # (S, A) Where there are masks.
    is_claimed: bool = False  # It is the environment's word, which its `step` need not keep.

    def uniform_choices(self, actions: int) -> Array:
        """(S * M, A) The chance of each action under uniform play."""
        if self.allowed is None:
            return np.full((len(self.initial) * self.points, actions), 1 / actions)
        return np.asarray(self.allowed / self.allowed.sum(axis=1, keepdims=True))

    def best_reach(self) -> Array:
        """max over policies of P(x_h = s): (H + 1, S)."""
        states, reach = len(self.initial), [self.initial]
        stationary = all(kernel is self.kernels[0] for kernel in self.kernels)
        values = np.eye(states)
        for h in range(len(self.kernels)):
            values = values if stationary else np.eye(states)
            for kernel in self.kernels[:1] if stationary else self.kernels[h::-1]:
                values = (kernel @ values).reshape(states, self.points, -1, states)
                if self.allowed is not None:
                    values = values * self.allowed[:, None, :, None]
                values = values.max(axis=2).mean(axis=1)
            reach.append(self.initial @ values)
        return np.array(reach)

    def uniform_reach(self) -> Array:
        reach = [self.initial]
        for kernel in self.kernels:
            mass = np.repeat(reach[-1] / self.points, self.points)
            choices = self.uniform_choices(kernel.shape[0] // len(mass))
            reach.append(kernel.T @ (mass[:, None] * choices).ravel())
        return np.array(reach)


def latent_state(env: Any) -> Any:
    return env.s


def known_dynamics(environment: Environment, horizon: int) -> Dynamics | None:
    """The built-ins' tables, or toy-text's `P`; None if a wrapper may change the dynamics."""
    [instance], spaces = instances.lend(environment.recipe), environment.spaces
    *wrappers, inner = layers_of(instance.env)
    env: Any = inner
    if not all(isinstance(wrapper, _HARMLESS_WRAPPERS) for wrapper in wrappers):
        return None
    instance.reset(spaces, 0)
    if isinstance(env, LatentEnv):
        return _built_in(env, environment, horizon) if instance.allowed is None else None
    toy_text = all(hasattr(env, name) for name in ("P", "initial_state_distrib", "s"))
    if not toy_text or len(env.P) > _MOST_STATES or has_native_vector(environment):
        return None
    if env.action_space != gym.spaces.Discrete(len(env.P[0])):
        return None
    dynamics = _toy_text(env, horizon, _plain_looks(instance, environment))
    if instance.allowed is None:
        return dynamics
    allowed = _masks(env, len(env.P), environment)
    return (
        None if allowed is None else replace(dynamics, allowed=allowed | dynamics.terminal[:, None])
    )


def _masks(env: Any, states: int, environment: Environment) -> Array | None:
    """By Taxi's `action_mask(state)`, or by `action_masks()` with the state set."""
    found = []
    try:
        for env.s in range(states):
            mask = env.action_masks() if hasattr(env, "action_masks") else env.action_mask(env.s)
            found.append(masks.allowed(mask, environment.spaces))
    except Exception:  # It has neither, or they need more than the state.
        return None
    return np.asarray(np.array(found) | ~np.any(found, axis=1, keepdims=True))


def _plain_looks(instance: Instance, environment: Environment) -> Array | None:
    """Each state's observation, if a short trial shows that to depend on the state alone."""
    *wrappers, inner = layers_of(instance.env)
    env: Any = inner
    spaces, rng = environment.spaces, np.random.default_rng(0)

    def look(state: Any) -> Array:
        for wrapper in reversed(wrappers):
            state = wrapper.observation(state) if hasattr(wrapper, "observation") else state
        return spaces.observations.pack(state)

    if env.observation_space != gym.spaces.Discrete(len(env.P)):
        return None
    try:
        looks = np.concatenate([look(state) for state in range(len(env.P))])
    except Exception:  # A wrapper may need an episode under way.
        return None
    observation = instance.reset(spaces, 0)
    for step, merits in enumerate(1 + rng.random((_TRIAL_STEPS, spaces.actions.count))):
        if not np.array_equal(spaces.observations.pack(observation)[0], looks[env.s]):
            return None
        action = np.argmax(merits if instance.allowed is None else merits * instance.allowed)
        observation, _, terminated, truncated = instance.step(spaces, int(action))
        observation = instance.reset(spaces, step) if terminated or truncated else observation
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
    return Dynamics(
        initial, [kernel] * horizon, terminal, look, look is not None, grid, is_claimed=True
    )
