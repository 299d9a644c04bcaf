"""Playing one chunk of episodes. A chunk's result depends on the chunk alone."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.envs.simulator import Simulator
from vox_lib.policies import Rules, choose_actions, rule_at
from vox_lib.rollouts.balance import Balancer


@dataclass(frozen=True)
class Script:
    """How long to play, and what to keep."""

    length: int
    record: tuple[int, ...] = ()  # Layers whose observations are kept, up to length + 1.
    balance_at: int | None = None  # The layer whose uniform action is balanced.
    watch: Callable[[Any], Any] | None = None  # Evaluation's look at the recorded layers.


@dataclass(frozen=True)
class Chunk:
    script: Script
    policies: list[Rules]
    owners: Array  # The policy of each episode.
    seed: int


@dataclass(frozen=True)
class Episodes:
    observations: dict[int, Observations]
    watched: dict[int, Array]
    actions: dict[int, Array]  # At the recorded layers.
    rewards: Array  # (n, length)
    truncations: Array  # The step at which the environment cut each episode short, or 0.
    steps: int

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        first = parts[0]
        return cls(
            {h: Observations.join([p.observations[h] for p in parts]) for h in first.observations},
            {h: np.concatenate([part.watched[h] for part in parts]) for h in first.watched},
            {h: np.concatenate([part.actions[h] for part in parts]) for h in first.actions},
            np.concatenate([part.rewards for part in parts]),
            np.concatenate([part.truncations for part in parts]),
            sum(part.steps for part in parts),
        )


def play_chunk(simulator: Simulator, chunk: Chunk) -> Episodes:
    rng, spaces = np.random.default_rng(chunk.seed), simulator.environment.spaces
    balancer = Balancer(spaces.actions.count, spaces.observations.categorical)
    count = len(chunk.owners)
    waves = np.array_split(chunk.owners, -(-count // (simulator.width or count)))
    with _global_generators_seeded(rng):
        return Episodes.join([_play_wave(simulator, chunk, wave, balancer, rng) for wave in waves])


def _play_wave(
    simulator: Simulator, chunk: Chunk, owners: Array, balancer: Balancer, rng: Rng
) -> Episodes:
    script, action_count = chunk.script, simulator.environment.spaces.actions.count
    present, owners = np.unique(owners, return_inverse=True)
    kept, watched, taken = {}, {}, {}
    rewards = np.zeros((len(owners), script.length))
    observations = simulator.reset(len(owners), rng)
    for layer in range(1, script.length + 2):
        if layer in script.record and script.watch is not None:
            watched[layer] = simulator.look(script.watch)
        elif layer in script.record:
            kept[layer] = observations
        if layer > script.length:
            break
        if layer == script.balance_at:
            actions = balancer.choose(observations, rng)
        else:
            rules = [rule_at(chunk.policies[index], layer) for index in present]
            actions = choose_actions(rules, owners, observations, action_count, rng)
        if layer in script.record:
            taken[layer] = actions
        observations, rewards[:, layer - 1] = simulator.step(actions)
    return Episodes(kept, watched, taken, rewards, simulator.truncations, simulator.steps)


@contextmanager
def _global_generators_seeded(rng: Rng) -> Iterator[None]:
    """Many simulators draw from `random` or `np.random`; this makes those repeatable too."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    random.seed(int(rng.integers(2**32)))
    np.random.seed(int(rng.integers(2**32)))
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
