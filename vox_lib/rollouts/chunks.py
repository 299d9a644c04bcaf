"""Playing one chunk of episodes. A chunk's result depends on the chunk alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from vox_lib.arrays import Array, Observations, uniform_actions
from vox_lib.envs.chance import globals_seeded
from vox_lib.envs.simulator import Simulator
from vox_lib.experience import Ending, Recording
from vox_lib.policies import AnyRules, choose_actions, rule_at
from vox_lib.rollouts.balance import Balancer, Grouping
from vox_lib.rollouts.guide import HALT, Chart, Guide
from vox_lib.rollouts.recorder import Recorder


@dataclass(frozen=True)
class Probing:
    """What a collecting episode does from `layer` on, where its roll-in ends. All of it is kept."""

    layer: int
    horizon: int  # Past it, an environment that raises has ended its episode.
    lookahead: int = 0  # The most steps after the script's own.
    chart: Chart | None = None  # With none, the actions are uniform.
    balance: Grouping | None = None  # With one, the action at `layer` is the least tried.
    tried: tuple[Observations, Array] | None = None  # Earlier (x, a), to balance against.


@dataclass(frozen=True)
class Script:
    """How long to play, and what to keep."""

    length: int
    record: tuple[int, ...] = ()  # Layers whose observations are kept, up to length + 1.
    probing: Probing | None = None
    watch: Callable[[Any], Any] | None = None  # Evaluation's look at the recorded layers.
    keep_observations: bool = True

    @property
    def lookahead(self) -> int:
        return self.probing.lookahead if self.probing else 0


@dataclass(frozen=True)
class Chunk:
    script: Script
    policies: list[AnyRules]
    owners: Array  # The policy of each episode.
    seed: int
    spare: float = np.inf  # The steps that its look-ahead may take.


@dataclass(frozen=True)
class Episodes:
    observations: dict[int, Observations]
    watched: dict[int, Array]
    actions: dict[int, Array]  # At the recorded layers.
    rewards: Array  # (n, length)
    truncations: Array  # The step at which the environment cut each episode short, or 0.
    steps: int
    whole: Recording | None = None
    ahead: int = 0  # Of `steps`, those of the look-ahead.
    cut: bool = False  # The look-ahead ran out of spare steps.

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        first, whole = parts[0], [part.whole for part in parts if part.whole]
        return cls(
            {h: Observations.join([p.observations[h] for p in parts]) for h in first.observations},
            {h: np.concatenate([part.watched[h] for part in parts]) for h in first.watched},
            {h: np.concatenate([part.actions[h] for part in parts]) for h in first.actions},
            np.concatenate([part.rewards for part in parts]),
            np.concatenate([part.truncations for part in parts]),
            sum(part.steps for part in parts),
            Recording.join(whole) if whole else None,
            sum(part.ahead for part in parts),
            any(part.cut for part in parts),
        )


def play_chunk(simulator: Simulator, chunk: Chunk) -> Episodes:
    play, count = _Play(simulator, chunk), len(chunk.owners)
    waves = np.array_split(chunk.owners, -(-count // (simulator.width or count)))
    with globals_seeded(int(play.rng.integers(2**32)), int(play.rng.integers(2**32))):
        return Episodes.join([play.wave(owners) for owners in waves])


class _Play:
    """One chunk, played in waves of as many episodes as the simulator holds."""

    def __init__(self, simulator: Simulator, chunk: Chunk) -> None:
        self.simulator, self.chunk, self.spare = simulator, chunk, chunk.spare
        self.rng, spaces = np.random.default_rng(chunk.seed), simulator.environment.spaces
        self.action_count, probing = spaces.actions.count, chunk.script.probing
        self.guide = Guide(probing.chart, probing.layer) if probing and probing.chart else None
        self.balancer = None
        if probing and probing.balance:
            self.balancer = Balancer(self.action_count, probing.balance, probing.tried)

    def wave(self, owners: Array) -> Episodes:
        simulator, script = self.simulator, self.chunk.script
        kept, watched, taken = {}, {}, {}
        rewards = np.zeros((len(owners), script.length))
        now = simulator.reset(len(owners), self.rng)
        recorder = Recorder(now) if script.probing else None
        present, owners = np.unique(owners, return_inverse=True)
        if self.guide:
            self.guide.begin(len(owners))
        for layer in range(1, script.length + 2):
            if layer in script.record and script.watch is not None:
                watched[layer] = simulator.look(script.watch)
            if layer in script.record and script.keep_observations:
                kept[layer] = now
            if layer > script.length:
                break
            if script.probing and layer >= script.probing.layer:
                actions = self._filled(self._probe(script.probing, now, layer), now)
            else:
                rules = [rule_at(self.chunk.policies[index], layer) for index in present]
                actions = choose_actions(rules, owners, now, self.action_count, self.rng)
            if layer in script.record:
                taken[layer] = actions
            now, rewards[:, layer - 1] = self._step(now, actions, layer, recorder)
        own_steps, truncations = simulator.steps, simulator.truncations.copy()
        cut = self._look_ahead(now, recorder)
        whole = recorder.finish(simulator.endings, simulator.seeds) if recorder else None
        ahead = simulator.steps - own_steps
        return Episodes(
            kept, watched, taken, rewards, truncations, simulator.steps, whole, ahead, cut
        )

    def _look_ahead(self, now: Observations, recorder: Recorder | None) -> bool:
        """True if it was cut short."""
        script = self.chunk.script
        for layer in range(script.length + 1, script.length + script.lookahead + 1):
            assert script.probing
            actions = self._probe(script.probing, now, layer)
            if (now.ended | (actions == HALT)).all():
                break
            if self.simulator.width:  # A vector form steps all of its episodes or none.
                now = self.simulator.halt(actions == HALT)
            if (running := int(np.sum(~now.ended))) > self.spare:
                self.spare = 0
                return True
            self.spare -= running
            now, _ = self._step(now, self._filled(actions, now), layer, recorder)
        return False

    def _probe(self, probing: Probing, now: Observations, layer: int) -> Array:
        own = layer == probing.layer
        if self.guide and (probing.balance or not own):
            left = self.chunk.script.length + probing.lookahead - layer + 1
            return self.guide.choose(now, layer, left, self.rng)
        if own and self.balancer:
            return self.balancer.choose(now, self.rng)
        return uniform_actions(now, self.action_count, self.rng)

    def _filled(self, actions: Array, now: Observations) -> Array:
        """Uniform actions where the guide has none to offer."""
        if (actions == HALT).any():
            uniform = uniform_actions(now, self.action_count, self.rng)
            return np.where(actions == HALT, uniform, actions)
        return actions

    def _step(
        self, now: Observations, actions: Array, layer: int, recorder: Recorder | None
    ) -> tuple[Observations, Array]:
        probing = self.chunk.script.probing
        after, rewards = self.simulator.step(actions, bool(probing and layer > probing.horizon))
        if recorder:
            stepped = ~now.ended & (self.simulator.endings != Ending.FAILED)
            recorder.add(stepped, actions, rewards, after)
        return after, rewards
