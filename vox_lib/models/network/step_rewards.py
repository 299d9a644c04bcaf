"""What the stored steps pay, for the user's reward or the environment's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vox_lib.data.arrays import Array, spread_over
from vox_lib.data.experience import Recording
from vox_lib.envs.description import Spaces
from vox_lib.models.rewards import Reward, paid, paid_at, paid_at_steps, usual

_TRIED_STEPS = 64  # Of each kind. Few, since the reward function gets them at every layer.
_TRIED_NUMBERS = 500_000_000  # In all. Past that, they are tried at only some of the layers.
_RARE = 0.01  # Of the steps. A batch of images then seldom holds one.
_ROUNDING = 1e-6  # Of the range of amounts. A critic in single precision resolves no less.
_MOST_LAYERS = 4096  # Each is a call of the reward function.


@dataclass(frozen=True, eq=False)
class StepRewards:
    reward: Reward | None
    spaces: Spaces
    recording: Recording
    horizon: int
    offset: float = 0.0  # It is taken from every amount,
    unit: float = 1.0  # and the rest is divided by this.

    @cached_property
    def at_own_layers(self) -> Array:
        amounts = paid_at_steps(self.reward, self.spaces, self.recording, self.horizon)
        return self.in_units(amounts)

    def standardised(self) -> "StepRewards":
        """The same for any positive scale, and for any offset unless episodes end early."""
        amounts = np.r_[self.at_own_layers, self.tried]
        offset = 0.0 if self.recording.experience.ends_before(self.horizon) else usual(amounts)
        return replace(self, offset=offset, unit=np.abs(amounts - offset).max(initial=0) or 1.0)

    def in_units(self, amounts: Array) -> Array:
        return (amounts - self.offset) / self.unit

    @property
    def vary_with_layer(self) -> bool:
        """Those of the user's function. The environment's cannot be asked."""
        paid = self._by_layer
        return bool(paid.size and np.ptp(paid, axis=0).max() > _ROUNDING * np.ptp(paid))

    @property
    def are_rare(self) -> Array:
        """(N,) The steps that pay another amount than most, if they are so few as to be missed."""
        differs = self.at_own_layers != np.median(self.at_own_layers)
        return np.asarray(differs & (differs.mean() < _RARE))

    @property
    def tried(self) -> Array:
        """Amounts that a step may be paid at another layer than its own."""
        return self.in_units(self._by_layer.ravel()) if self.vary_with_layer else np.zeros(0)

    def at(self, steps: Array, layers: Array) -> Array:
        """What the steps would pay at these layers."""
        amounts, experience = self.at_own_layers[steps], self.recording.experience
        moved = layers != experience.layers[steps]
        if self.reward and moved.any():
            steps, layers = steps[moved], layers[moved]
            amounts[moved] = self.in_units(
                paid_at(self.reward, self.spaces, experience, steps, layers)
            )
        return np.asarray(amounts)

    @cached_property
    def _by_layer(self) -> Array:
        """(layers, n) What some steps pay at each layer.

        They are spread over the run, and over the amounts that are paid at the steps' own layers
        and at the last. So a reward that is rare, or only for the last layer, is among them.
        """
        experience = self.recording.experience
        if self.reward is None or not len(experience):
            return np.zeros((1, 0))
        every, last = np.arange(len(experience)), np.full(len(experience), self.horizon)
        at_last = paid_at(self.reward, self.spaces, experience, every, last)
        kinds = [np.unique(a, return_index=True)[1] for a in (self.at_own_layers, at_last)]
        steps = [s for kind in (every, *kinds) for s in spread_over(kind.tolist(), _TRIED_STEPS)]
        rows = experience.rows(np.array(steps))
        count = int(np.clip(_TRIED_NUMBERS // rows.observations.values.size, 2, _MOST_LAYERS))
        layers = spread_over([*range(1, self.horizon + 1)], count)
        return np.array([paid(self.reward, self.spaces, layer, rows) for layer in layers])
