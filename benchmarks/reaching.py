"""Where a finished run's cover ends, and where `reach` gets to. These go by the true state."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

import vox_lib
from benchmarks.scoring import TEST_SEEDS
from vox_lib.data.arrays import Array
from vox_lib.envs.making import make
from vox_lib.models.network.format import read_network
from vox_lib.models.network.objective import NOVELTY
from vox_lib.models.network.seeking import Seekers
from vox_lib.models.stored import read_cover
from vox_lib.policies.per_layer import uniform_play
from vox_lib.policies.protocol import Mixture
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_EPISODES = 256  # Two for each anchor.
# A square counts if it gets this share of what an even spread would give it.
_LEAST_OF_EVEN = 1 / 4
# The sides of a cell, along the first so many numbers of the observation. For the hopper those are
# its height, its four angles and its forward speed.
_GRIDS = {"MountainCarContinuous-v0": [0.09, 0.007], "Hopper-v5": [0.2, 0.2, 0.5, 0.5, 0.5, 1.0]}
_VIEWS, _LAYOUTS = 20, 5  # With the key in hand; and unseen layouts for each.
_KEY, _IN_HAND = 5, (3, 6, 0)  # MiniGrid's code for a key, and where its view shows what is held.


def of_cover(workspace: Workspace, steps: int) -> dict[str, float]:
    """The measures that suit the run's task, if any do."""
    name = workspace.settings.env.id
    if "PointMaze" in name and workspace.settings.env.reset_options:
        return _in_maze(workspace)
    if name in _GRIDS:
        return _on_grid(workspace, np.array(_GRIDS[name]))
    return _with_key(workspace) if "DoorKey-8x8" in name else {}


def _ends(workspace: Workspace, mixture: Mixture | None, count: int = _EPISODES) -> Array:
    """The last observation of each episode. By default they are the last cover's."""
    horizon, collector = (
        workspace.settings.horizon,
        workspace.collector(workspace.rng(Stream.TIMING)),
    )
    mixture = mixture or read_cover(workspace.store, horizon + 1)
    owners, config = collector.allot(mixture, count), RolloutConfig(horizon, keep_episodes=True)
    played = collector.play(mixture.policies, owners, config).whole
    assert played
    experience = played.experience
    return experience.values(experience.visits[experience.first_visits + experience.lengths])


def _on_grid(workspace: Workspace, sides: Array) -> dict[str, float]:
    """The novelty policy has the noise that it has in `collect`, without which it ends in few."""
    horizon, store = workspace.settings.horizon, workspace.store
    uniform = uniform_play(store.description.environment.spaces.actions)
    novelty = Seekers(uniform.policies, 0, read_network(store, horizon), (NOVELTY,), horizon)
    mixtures = {"cover": None, "novelty": Mixture(novelty, uniform.weights), "random": uniform}
    cells = {
        name: _ends(workspace, own)[:, : len(sides)] // sides for name, own in mixtures.items()
    }
    return {f"{name}_cells": len(np.unique(own, axis=0)) for name, own in cells.items()}


def _in_maze(workspace: Workspace) -> dict[str, float]:
    """`reach` is asked for each square's centre, at rest."""
    environment, run = workspace.store.description.environment, vox_lib.load(workspace.root)
    env: Any = make(environment.recipe)
    maze = env.unwrapped.maze
    squares = [tuple(square) for square in np.argwhere(np.array(maze.maze_map) != 1).tolist()]

    def square_of(position: Array) -> tuple[int, ...]:
        return tuple(maze.cell_xy_to_rowcol(position).tolist())

    def ends_of(mixture: Mixture | None, count: int) -> list[tuple[int, ...]]:
        ends = environment.spaces.observations.unpack(_ends(workspace, mixture, count))
        return [square_of(position) for position in ends["achieved_goal"]]

    ends = ends_of(None, _EPISODES)
    least = _LEAST_OF_EVEN * len(ends) / len(squares)
    policies: list[Any] = []
    seconds = []
    for square in squares:
        centre = maze.cell_rowcol_to_xy(np.array(square))
        target = dict.fromkeys(("achieved_goal", "desired_goal"), centre)
        start = time.perf_counter()
        policies.append(run.reach(target | {"observation": np.r_[centre, 0, 0]})._alone)
        seconds.append(time.perf_counter() - start)
    # They differ only in their anchors, so they can play in one batch.
    together = replace(policies[0], anchors=np.concatenate([item.anchors for item in policies]))
    even = Mixture(together, np.full(len(squares), 1 / len(squares)))
    reached = ends_of(even, len(squares))
    return {
        "squares_covered": float(np.mean([ends.count(square) >= least for square in squares])),
        "squares_reached": float(np.all(np.equal(reached, squares), axis=1).mean()),
        "reach_seconds": max(seconds),
    }


def _with_key(workspace: Workspace) -> dict[str, float]:
    """Each view is a stored one, so it is of another layout than those that `reach` is tried in."""
    environment, run = workspace.store.description.environment, vox_lib.load(workspace.root)
    experience, env = workspace.store.experience(run.horizon), make(environment.recipe)
    views = environment.spaces.observations.unpack(experience.values())
    holding = views[views[:, *_IN_HAND] == _KEY]
    seeds, picked, kept = iter(TEST_SEEDS), [], []
    for view in workspace.rng(Stream.TIMING).choice(holding, _VIEWS):
        policy = run.reach(view)
        for _ in range(_LAYOUTS):
            held = [x[_IN_HAND] == _KEY for x in _episode(workspace, env, policy.act, next(seeds))]
            picked.append(any(held))
            kept.append(held[-1])
    return {"key_picked": float(np.mean(picked)), "key_kept": float(np.mean(kept))}


def _episode(
    workspace: Workspace, env: Any, act: Callable[[Any, int], Any], seed: int
) -> Iterable[Any]:
    """The observation after each step."""
    seen = env.reset(seed=seed, options=workspace.settings.env.reset_options or None)[0]
    for layer in range(1, workspace.settings.horizon + 1):
        seen, _, terminated, truncated, _ = env.step(act(seen, layer))
        yield seen
        if terminated or truncated:
            return
