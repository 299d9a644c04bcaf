"""What a policy should earn, by playing it in a learned model of real-valued dynamics.

It serves to choose among policies, and trains none. So no policy can have learned its errors.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import nn

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.data.experience import Experience
from vox_lib.models.network.action_codes import RowCodes
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.policies import NetworkPolicies
from vox_lib.models.network.reading import reading
from vox_lib.models.network.step_rewards import StepRewards
from vox_lib.nets.training import descend, training
from vox_lib.policies.protocol import sole

_WIDTH, _BATCH, _RATE = 200, 256, 2e-3  # The width is that of PETS (Chua et al., 2018).
# Its training goes by the stored steps, and costs about a third of a planner's.
_STEPS_PER_UPDATE, _FEWEST_UPDATES, _MOST_UPDATES = 15, 500, 6000
_EPISODES, _LONGEST = 64, 1000  # Errors add up, so a longer episode would tell no more.
_LARGEST = 1000  # Numbers in an observation. All the stored ones are held in single precision.


def can_rehearse(network: Checkpoint, experience: Experience) -> bool:
    """Whether it is an actor that sees a few numbers and nothing else, not even a mask."""
    if network.actions.are_listed or experience.allowed is not None:
        return False
    shape, is_real = network.shape, network.inputs.are_real
    is_plain = not (shape.history or shape.images or shape.module or shape.timed_horizon)
    return is_plain and is_real.sum() == shape.size <= _LARGEST


@dataclass(frozen=True, eq=False)
class Rehearsal:
    model: (
        nn.Module
    )  # From (x, a), scaled, to its move and its reward, scaled, and whether it ends.
    codes: RowCodes
    centre: Array  # These two are of x, of its move and of the reward, side by side.
    scale: Array
    bounds: tuple[Array, Array]  # Of the stored observations. The model knows nothing outside them.
    starts: Array

    @classmethod
    def of(cls, rewards: StepRewards, rng: Rng) -> Self:
        experience, codes = rewards.recording.experience, RowCodes(rewards.spaces.actions)
        before, after = (
            experience.values(x).astype(float) for x in (experience.before, experience.after)
        )
        columns, size = np.c_[before, after - before, rewards.at_own_layers], before.shape[1]
        centre, scale = columns.mean(axis=0), np.maximum(columns.std(axis=0), 1e-9)
        scaled = torch.tensor((columns - centre) / scale, dtype=torch.float32)
        inputs = torch.cat([scaled[:, :size], torch.tensor(codes(experience.actions))], dim=1)
        ends = torch.tensor(experience.terminated, dtype=torch.float32)

        def loss(rows: torch.Tensor) -> torch.Tensor:
            outputs = model(inputs[rows])
            ending = nn.functional.binary_cross_entropy_with_logits(outputs[:, -1], ends[rows])
            return nn.functional.mse_loss(outputs[:, :-1], scaled[rows, size:]) + ending

        updates = int(np.clip(len(experience) // _STEPS_PER_UPDATE, _FEWEST_UPDATES, _MOST_UPDATES))
        with training(None, "cpu", rng):
            hidden = (
                nn.Linear(inputs.shape[1], _WIDTH),
                nn.SiLU(),
                nn.Linear(_WIDTH, _WIDTH),
                nn.SiLU(),
            )
            model = nn.Sequential(*hidden, nn.Linear(_WIDTH, size + 2))
            steps = np.arange(len(experience))
            for _ in descend(
                model.parameters(), loss, steps, updates, _BATCH, _RATE, 0, anneal=True
            ):
                pass
        starts = rng.choice(before[experience.layers == 1], _EPISODES)
        return cls(model, codes, centre, scale, (after.min(axis=0), after.max(axis=0)), starts)

    def mean_return(self, policies: NetworkPolicies, rng: Rng) -> float:
        now, running, total = self.starts, np.ones(_EPISODES), 0.0
        size, policy = now.shape[1], sole(policies)
        for layer in range(1, min(policies.layers[1], _LONGEST) + 1):
            seen = Observations(now, np.zeros(_EPISODES, dtype=bool))
            actions = policy.act(seen, np.full(_EPISODES, layer), (), rng)[0]
            inputs = np.c_[(now - self.centre[:size]) / self.scale[:size], self.codes(actions)]
            with reading():
                outputs = self.model(torch.tensor(inputs, dtype=torch.float32))
            moves = outputs[:, :-1].numpy() * self.scale[size:] + self.centre[size:]
            total += np.mean(running * moves[:, -1])
            now, running = (
                np.clip(now + moves[:, :-1], *self.bounds),
                running * (-outputs[:, -1]).sigmoid().numpy(),
            )
        return float(total)
