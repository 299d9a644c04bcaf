"""What the stored steps pay, for the user's reward or the environment's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.arrays import Array, spread_over
from vox_lib.envs.description import Spaces
from vox_lib.experience import Recording
from vox_lib.models.rewards import Reward, paid, paid_at, paid_at_steps

_TRIED_STEPS = 64  # Of each kind. Few, since the reward function gets them at every layer.


@dataclass(frozen=True, eq=False)
class StepRewards:
    reward: Reward | None
    spaces: Spaces
    recording: Recording
    horizon: int

    @cached_property
    def at_own_layers(self) -> Array:
        return paid_at_steps(self.reward, self.spaces, self.recording, self.horizon)

    @property
    def vary_with_layer(self) -> bool:
        """The environment's cannot be asked, and are taken not to."""
        return not np.allclose(self._by_layer, self._by_layer[:1])

    @property
    def tried(self) -> Array:
        """Amounts that a step may be paid at another layer than its own."""
        return self._by_layer.ravel() if self.vary_with_layer else np.zeros(0)

    def at(self, steps: Array, layers: Array) -> Array:
        """What the steps would pay at these layers."""
        amounts, experience = self.at_own_layers[steps], self.recording.experience
        moved = layers != experience.layers[steps]
        if self.reward and moved.any():
            steps, layers = steps[moved], layers[moved]
            amounts[moved] = paid_at(self.reward, self.spaces, experience, steps, layers)
        return np.asarray(amounts)

    @cached_property
    def _by_layer(self) -> Array:
        """(H, n) What some steps pay at each layer.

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
        rows, layers = experience.rows(np.array(steps)), range(1, self.horizon + 1)
        return np.array([paid(self.reward, self.spaces, layer, rows) for layer in layers])
