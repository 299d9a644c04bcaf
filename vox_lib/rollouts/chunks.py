"""Playing one chunk of episodes. A chunk's result depends on the chunk alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from vox_lib.data.arrays import Array, Observations, Transitions
from vox_lib.data.experience import Ending, Recording
from vox_lib.envs.loaded_files import LoadedFiles
from vox_lib.envs.seeding import globals_seeded
from vox_lib.envs.simulator import Simulator
from vox_lib.errors import VoxError
from vox_lib.policies.protocol import BatchPolicy, Memory, PolicySet, stops
from vox_lib.rollouts.lookout import Lookout
from vox_lib.rollouts.recorder import Recorder
from vox_lib.rollouts.sightings import Tally


@dataclass(frozen=True)
class RolloutConfig:
    """How long to play, and what to keep."""

    length: int
    record: tuple[int, ...] = ()  # Layers whose observations are kept, up to length + 1.
    watch: Callable[[Any], Any] | None = None  # Evaluation's look at the recorded layers.
    keep_observations: bool = True
    keep_episodes: bool = False  # Every step is kept, in `Episodes.whole`.
    lookahead: int = 0  # The most steps after `length`, while the policy has something to try.
    horizon: float = np.inf  # Past it, an environment that raises has ended its episode.


@dataclass(frozen=True)
class Chunk:
    config: RolloutConfig
    policies: PolicySet
    owners: Array  # The policy of each episode.
    seed: int
    spare: float = np.inf  # The steps that its look-ahead may take.
    drops: bool = False  # An episode in which the environment raises is dropped.
    starts: Array | None = None  # Each episode's seed, if they are not to be drawn.
    singly: bool = False  # Single instances play it, also where there is a vector form.


@dataclass(frozen=True)
class Episodes:
    observations: dict[int, Observations]
    watched: dict[int, Array]
    actions: dict[int, Array]  # At the recorded layers.
    rewards: Array  # (n, length)
    truncations: Array  # The step at which the environment cut each episode short, or 0.
    steps: int
    kept: Array  # For each episode that was asked for: whether it is here, or was dropped.
    faults: list[str]  # An error for each that was dropped, or cut short in its look-ahead.
    whole: Recording | None = None
    ahead: int = 0  # Of `steps`, those of the look-ahead.
    cut: bool = False  # The look-ahead ran out of spare steps.
    tally: Tally = field(default_factory=Tally)  # Dropped episodes count in it too.
    # The steps that raised at each recorded layer, as if each had ended its episode.
    failures: list[tuple[int, Transitions]] = field(default_factory=list)
    loads: LoadedFiles = field(default_factory=LoadedFiles)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        first, whole = parts[0], [part.whole for part in parts if part.whole]
        tally = Tally()
        for part in parts:
            tally.include(part.tally)
        return cls(
            {h: Observations.join([p.observations[h] for p in parts]) for h in first.observations},
            {h: np.concatenate([part.watched[h] for part in parts]) for h in first.watched},
            {h: np.concatenate([part.actions[h] for part in parts]) for h in first.actions},
            np.concatenate([part.rewards for part in parts]),
            np.concatenate([part.truncations for part in parts]),
            sum(part.steps for part in parts),
            np.concatenate([part.kept for part in parts]),
            [fault for part in parts for fault in part.faults],
            Recording.join(whole) if whole else None,
            sum(part.ahead for part in parts),
            any(part.cut for part in parts),
            tally,
            [item for part in parts for item in part.failures],
        )

    def only(self, kept: Array) -> Self:
        return replace(
            self,
            observations={h: seen[np.flatnonzero(kept)] for h, seen in self.observations.items()},
            watched={h: seen[kept] for h, seen in self.watched.items()},
            actions={h: taken[kept] for h, taken in self.actions.items()},
            rewards=self.rewards[kept],
            truncations=self.truncations[kept],
            kept=kept,
            whole=self.whole and self.whole.only(kept),
        )


def play_chunk(simulator: Simulator, chunk: Chunk) -> Episodes:
    simulator.choose_form(chunk.singly)
    rollout, count = _Rollout(simulator, chunk), len(chunk.owners)
    width = simulator.width or count
    waves = np.array_split(np.arange(count), -(-count // width))
    with globals_seeded(int(rollout.rng.integers(2**32)), int(rollout.rng.integers(2**32))):
        played = Episodes.join([rollout.wave(places) for places in waves])
    return replace(played, failures=rollout.failures, loads=simulator.batch.take_loads())


class _Rollout:
    """One chunk, played in waves of as many episodes as the simulator holds."""

    def __init__(self, simulator: Simulator, chunk: Chunk) -> None:
        self.simulator, self.chunk, self.config = simulator, chunk, chunk.config
        self.rng = np.random.default_rng(chunk.seed)
        self.spare = chunk.spare
        self.memory: Memory = None
        self.lookout: Lookout
        self.failures: list[tuple[int, Transitions]] = []

    def wave(self, places: Array) -> Episodes:
        self.lookout = Lookout(self.simulator)
        try:
            return replace(self._wave(places), tally=self.lookout.tally())
        except VoxError as error:
            if not any(error is fault.error for fault in self.simulator.raised.values()):
                raise
            raise self.lookout.explained() from error.__cause__

    def _wave(self, places: Array) -> Episodes:
        simulator, config, owners = self.simulator, self.config, self.chunk.owners[places]
        kept, watched, taken = {}, {}, {}
        rewards = np.zeros((len(owners), config.length))
        now = simulator.reset(self._seeds(places), self.chunk.drops)
        self.lookout.look()
        recorder = Recorder(now) if config.keep_episodes else None
        policy = self.chunk.policies.assign(owners)
        self.memory = policy.reset(len(owners), self.memory)
        recorded = set(config.record)
        for layer in range(1, config.length + 2):
            if layer in recorded and config.watch is not None:
                watched[layer] = simulator.batch.look(config.watch)
            if layer in recorded and config.keep_observations:
                kept[layer] = now
            if layer > config.length or (layer > 1 and now.ended.all() and not recorded):
                break
            actions = self._filled(self._act(policy, now, layer), now)
            if layer in recorded:
                taken[layer] = actions
            now, rewards[:, layer - 1] = self._step(now, actions, layer, recorder)
        own_steps, truncations = simulator.steps, simulator.truncations.copy()
        sound = ~np.isin(np.arange(len(owners)), list(simulator.faults))
        cut = self._look_ahead(policy, now, recorder)
        faults = [error for _, error in sorted(simulator.faults.items())]
        endings = simulator.endings.copy()
        endings[list(simulator.faults)] = Ending.STOPPED  # The steps before a fault stand.
        whole = recorder.finish(endings, simulator.seeds) if recorder else None
        steps, ahead = simulator.steps, simulator.steps - own_steps
        played = Episodes(
            kept, watched, taken, rewards, truncations, steps, sound, faults, whole, ahead, cut
        )
        return played if sound.all() else played.only(sound)

    def _seeds(self, places: Array) -> Array:
        if self.chunk.starts is not None:
            return np.asarray(self.chunk.starts[places])
        return self.rng.integers(2**31, size=len(places))

    def _look_ahead(
        self, policy: BatchPolicy, now: Observations, recorder: Recorder | None
    ) -> bool:
        """True if it was cut short."""
        first = self.config.length + 1
        for layer in range(first, first + self.config.lookahead):
            actions = self._act(policy, now, layer)
            if (now.ended | stops(actions)).all():
                break
            if self.simulator.width:  # A vector form steps all of its episodes or none.
                now = self.simulator.halt(stops(actions))
            running = int(np.sum(~now.ended))
            if running > self.spare:
                self.spare = 0
                return True
            self.spare -= running
            now, _ = self._step(now, self._filled(actions, now), layer, recorder)
        return False

    def _act(self, policy: BatchPolicy, now: Observations, layer: int) -> Array:
        actions, self.memory = policy.act(now, np.full(len(now), layer), self.memory, self.rng)
        return actions

    def _filled(self, actions: Array, now: Observations) -> Array:
        """Uniform actions where the policy has none to offer."""
        if not (stopped := stops(actions)).any():
            return actions
        filled = self.simulator.environment.spaces.actions.uniform(now, self.rng)
        filled[~stopped] = actions[~stopped]
        return filled

    def _step(
        self, now: Observations, actions: Array, layer: int, recorder: Recorder | None
    ) -> tuple[Observations, Array]:
        self.lookout.before_step(now, actions)
        after, rewards = self.simulator.step(actions, is_past_horizon=layer > self.config.horizon)
        self.lookout.look()
        if recorder:
            stepped = ~now.ended & (self.simulator.endings != Ending.FAILED)
            recorder.add(stepped, actions, rewards, after)
        # Past the horizon it is no failure, and a vector form does not say whose it is.
        if self.simulator.width and layer <= self.config.horizon and self.simulator.raised:
            failed = np.array([*self.simulator.raised])
            if recorder:
                recorder.add_failures(now.values[failed], actions[failed])
            if layer in self.config.record:
                ended = replace(now[failed], ended=np.ones(len(failed), dtype=bool))
                self.failures.append((layer, Transitions(now[failed], actions[failed], ended)))
        return after, rewards
