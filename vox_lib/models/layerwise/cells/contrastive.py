"""A network's view of observations, trained to tell each row's x' from the other rows'."""

from typing import Any

import torch
from torch import Tensor, nn

from vox_lib.arrays import Array, Rng
from vox_lib.models.layerwise.features.maps import Body
from vox_lib.nets.bodies import OUTPUTS, build_body, tensor, weights_of
from vox_lib.nets.training import descend, stop_early, training

_BATCH = 256
_PATIENCE = 8


def train_body(
    spec: dict[str, Any],
    steps: int,
    device: str,
    rng: Rng,
    before: Array,
    actions: Array,
    after: Array,
    train: Array,
    held: Array,
) -> Body:
    """InfoNCE with the score (W_a f(x) + b_a) . f(x'), stopped by the held-out rows."""
    spec = {**spec, "inputs": before.shape[1]}
    with training(spec, device, rng) as device:
        body = build_body(spec).to(device)
        count = int(actions.max()) + 1
        heads = nn.Parameter((0.03 * torch.randn(OUTPUTS + 1, count, OUTPUTS)).to(device))
        x, a, y = (tensor(array, device) for array in (before, actions, after))

        def loss(rows: Tensor) -> Tensor:
            own, following = body(torch.cat([x[rows], y[rows]])).chunk(2)
            every = (nn.functional.pad(own, (0, 1), value=1.0) @ heads.flatten(1)).view(
                -1, count, OUTPUTS
            )
            places = torch.arange(len(rows), device=device)
            return nn.functional.cross_entropy(every[places, a[rows]] @ following.T, places)

        descent = descend([*body.parameters(), heads], loss, train, steps, _BATCH, 0.005, 0.5)
        stop_early(body, loss, held, descent, _PATIENCE)
    return Body(spec, weights_of(body))
