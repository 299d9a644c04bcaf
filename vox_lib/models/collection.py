"""One stage's episodes, played batch by batch. They roll in by the policies of the cover."""

from dataclasses import dataclass, field, replace

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, Transitions
from vox_lib.data.experience import Ending, Recording
from vox_lib.envs.description import Spaces
from vox_lib.models.balanced_actions import BalancedPolicy
from vox_lib.policies.protocol import BatchPolicy, Mixture, PolicySet, UniformPolicy
from vox_lib.policies.roll_in import RollIns
from vox_lib.rollouts.chunks import Episodes, RolloutConfig
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.context import StageContext

# Steps of look-ahead before anything is known: enough to see whether layers share their states.
FIRST_LOOKAHEAD = 16
NO_ROLL_IN = -1  # In `roll_in`: the episode played noise alone.


@dataclass(frozen=True)
class CollectionConfig:
    """The layers `first` to `last` are the stage's own. None stands for `auto`."""

    first: int
    last: int
    horizon: int
    episodes: int | None
    lookahead: int | None
    balance: bool

    @property
    def stride(self) -> int:
        return self.last - self.first + 1


@dataclass
class Collection:
    collector: RolloutCollector
    cover: Mixture
    config: CollectionConfig
    spaces: Spaces
    context: StageContext  # `Settings.across_stages`. The stage's file notes those that are read.
    rng: Rng
    batches: list[Episodes] = field(default_factory=list)
    roll_in: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    useful: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # Per episode.
    room: float = np.inf  # The observations that memory has left for its episodes.
    lacked_room: bool = False  # Some batch was smaller for that.

    @property
    def is_open(self) -> bool:
        """Whether the cap and `collect.episodes` allow more episodes."""
        return not self.collector.cut and len(self.roll_in) != self.config.episodes

    def play(
        self, owners: Array, lookahead: int = 0, onward: BatchPolicy | None = None
    ) -> Episodes | None:
        """As many of `owners` as the settings and the cap allow; None if that is none.

        `onward` plays from the stage's first layer on, and by default at random.
        """
        config = self.config
        count = self._allowed(self._fitting(len(owners), config.last + lookahead), config.last)
        if not count:
            return None
        evenly_spaced = np.linspace(0, len(owners) - 1, count).round().astype(int)
        owners = owners[evenly_spaced]
        policies = RollIns(self.cover.policies, config.first, onward or self.random_policy())
        rollout = RolloutConfig(
            config.last,
            record=(config.first, config.first + 1),
            keep_episodes=True,
            lookahead=lookahead,
            horizon=config.horizon,
        )
        # These may have sought the very step that raises, and the next batch will know better.
        played = self.collector.play(policies, owners, rollout, insists=False)
        self._keep(played, owners)
        return played if played.kept.any() else None

    def play_whole(self, policies: PolicySet, owners: Array, longest: int) -> None:
        """Episodes of up to `longest` steps, which the cap may stop before the stage's layers.

        An owner of `NO_ROLL_IN` plays by the last of the `policies`.
        """
        owners = owners[: self._allowed(self._fitting(len(owners), longest), 1)]
        if len(owners):
            played = whole_episodes(self.collector, policies, owners % len(policies), longest)
            if played.kept.any():
                self._keep(_with_rows_at(self.config.first, played), owners)

    def _allowed(self, count: int, length: int) -> int:
        """As many of `count` episodes as `collect.episodes` and the cap allow."""
        left = (self.config.episodes or np.inf) - len(self.roll_in)
        return self.collector.affordable(int(min(count, left)), length)

    def _fitting(self, count: int, length: int) -> int:
        """As many of `count` episodes as memory surely holds. If that is none, the stage ends."""
        if count * (length + 1) <= self.room:
            return count
        self.lacked_room = True
        self.collector.cut |= self.room <= length
        return int(self.room) // (length + 1)

    def _keep(self, batch: Episodes, owners: Array) -> None:
        owners, whole = owners[batch.kept], batch.whole
        assert whole
        experience = whole.experience.compacted(self.spaces.observations.images)
        batch = replace(batch, whole=replace(whole, experience=experience))
        self.room -= len(experience.keys)
        self.batches.append(batch)
        self.roll_in = np.r_[self.roll_in, owners]
        self.useful = np.r_[self.useful, np.ones(len(owners), dtype=bool)]

    def share_the_cap(self) -> None:
        self.context.share_the_cap(self.collector)

    def random_policy(self, tried: tuple[Observations, Array] | None = None) -> BatchPolicy:
        """Uniform actions, balanced against the (x, a) `tried` if `collect.balance` is on."""
        actions, categorical = self.spaces.actions, self.spaces.observations.categorical
        if not (self.config.balance and actions.are_listed):
            return UniformPolicy(actions)
        return BalancedPolicy(self.config.first, actions.count, categorical, tried)

    def allot(self, count: int, steered: bool = False) -> Array:
        """By the cover's weights; if `steered`, times each policy's share of useful episodes."""
        weights = self.cover.weights
        if steered:
            played = np.bincount(self.roll_in, minlength=len(weights))
            useful = np.bincount(self.roll_in, self.useful, len(weights))
            useful_share = (useful + 0.5) / (played + 0.5)  # 1 for a policy not yet played.
            weights = weights * useful_share**2
        return self.collector.allot(Mixture(self.cover.policies, weights / weights.sum()), count)

    def rows(self) -> tuple[Transitions, Array]:
        """Each episode's step at the first layer, and its reward."""
        first, layout = self.config.first, self.spaces.observations
        none = Observations(np.zeros((0, layout.size), layout.dtype), np.zeros(0, dtype=bool))
        parts = [
            Transitions(part.observations[first], part.actions[first], part.observations[first + 1])
            for part in self.batches
        ]
        rewards = [part.rewards[:, first - 1] for part in self.batches]
        data = Transitions.join([Transitions(none, self.spaces.actions.none(), none), *parts])
        return data, np.concatenate([np.zeros(0), *rewards])

    def failed_rows(self) -> list[Transitions]:
        """The steps at the first layer that raised, as if each had ended its episode."""
        every = (item for batch in self.batches for item in batch.failures)
        return [rows for layer, rows in every if layer == self.config.first]

    def recording(self) -> Recording:
        parts = [part.whole for part in self.batches if part.whole]
        return Recording.join(parts or [self.spaces.no_episodes()])


def whole_episodes(
    collector: RolloutCollector, policies: PolicySet, owners: Array, longest: int
) -> Episodes:
    """Only each episode's first step is reserved. They stop where the allowance runs out."""
    config = RolloutConfig(1, keep_episodes=True, lookahead=longest - 1)
    return collector.play(policies, owners, config)


def _with_rows_at(layer: int, played: Episodes) -> Episodes:
    """With each episode's step at `layer`. One that stopped sooner counts there as ended."""
    assert played.whole
    experience = played.whole.experience
    reached = experience.lengths >= layer
    steps = experience.first_steps + np.minimum(experience.lengths, layer) - 1
    rows = experience.rows(steps)
    after = replace(rows.next_observations, ended=rows.next_observations.ended | ~reached)
    values = np.where(reached[:, None], rows.observations.values, after.values)
    at_layer = played.whole.rewards[steps] * reached
    rewards = np.broadcast_to(at_layer[:, None], (len(steps), layer))  # Only the last is read.
    return replace(
        played,
        observations={
            layer: Observations(values, ~reached, rows.observations.allowed),
            layer + 1: after,
        },
        actions={layer: rows.actions},
        rewards=rewards,
        truncations=experience.lengths * (experience.endings == Ending.TRUNCATED),
    )
