"""One stage's episodes, played batch by batch. Every one rolls in by a policy of the cover."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vox_lib.arrays import Array, Observations, Rng, Transitions
from vox_lib.envs.description import Spaces
from vox_lib.experience import Recording
from vox_lib.features.scaling import Scaler
from vox_lib.learners.clusters import natural_labels
from vox_lib.policies import Mixture
from vox_lib.rollouts.chunks import Episodes, Probing, Script
from vox_lib.rollouts.guide import Chart
from vox_lib.rollouts.player import Player

_MOSTLY_DISTINCT = 0.8


@dataclass(frozen=True)
class Brief:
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
class Session:
    player: Player
    cover: Mixture
    brief: Brief
    spaces: Spaces
    rng: Rng
    batches: list[Episodes] = field(default_factory=list)
    roll_in: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    useful: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # Per episode.

    @property
    def is_open(self) -> bool:
        return not self.player.cut and len(self.roll_in) != self.brief.episodes

    def play(
        self,
        owners: Array,
        lookahead: int = 0,
        chart: Chart | None = None,
        tried: tuple[Observations, Array] | None = None,
    ) -> Episodes | None:
        """As many of `owners` as the settings and the cap allow; None if that is none."""
        brief = self.brief
        count = min(len(owners), (brief.episodes or np.inf) - len(self.roll_in))
        if not (count := self.player.affordable(int(count), brief.last)):
            return None
        owners = owners[np.linspace(0, len(owners) - 1, count).round().astype(int)]
        alike = partial(_groups, self.spaces.observations.categorical) if brief.balance else None
        probing = Probing(brief.first, brief.horizon, lookahead, chart, alike, tried)
        script = Script(brief.last, (brief.first, brief.first + 1), probing)
        self.batches.append(self.player.play(self.cover.policies, owners, script))
        self.roll_in = np.r_[self.roll_in, owners]
        self.useful = np.r_[self.useful, np.ones(count, dtype=bool)]
        return self.batches[-1]

    def allot(self, count: int, steered: bool = False) -> Array:
        """By the cover's weights; if `steered`, times each policy's share of useful episodes."""
        weights = self.cover.weights
        if steered:
            played = np.bincount(self.roll_in, minlength=len(weights))
            useful = np.bincount(self.roll_in, self.useful, len(weights))
            weights = weights * ((useful + 0.5) / (played + 0.5)) ** 2
        return self.player.allot(Mixture(self.cover.policies, weights / weights.sum()), count)

    def rows(self) -> tuple[Transitions, Array]:
        """Each episode's step at the first layer, and its reward."""
        first, layout = self.brief.first, self.spaces.observations
        none = Observations(np.zeros((0, layout.size), layout.dtype), np.zeros(0, dtype=bool))
        parts = [
            Transitions(part.observations[first], part.actions[first], part.observations[first + 1])
            for part in self.batches
        ]
        rewards = [part.rewards[:, first - 1] for part in self.batches]
        data = Transitions.join([Transitions(none, np.zeros(0, dtype=int), none), *parts])
        return data, np.concatenate([np.zeros(0), *rewards])

    def recording(self) -> Recording:
        layout = self.spaces.observations
        parts = [part.whole for part in self.batches if part.whole]
        return Recording.join(parts or [Recording.empty(layout.size, layout.dtype)])


def _groups(categorical: Array, seen: Observations) -> Array:
    """Equal observations if they repeat, and otherwise clusters."""
    first, labels = seen.distinct()
    if len(first) <= _MOSTLY_DISTINCT * len(seen):
        return labels
    scaled = Scaler.fit(seen.values, categorical)(seen.values)
    return np.asarray(2 * natural_labels(scaled) + seen.ended)
