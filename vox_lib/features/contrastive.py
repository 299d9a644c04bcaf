"""A network's view of observations, trained to tell each row's x' from the other rows'."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.arrays import Array, Rng
from vox_lib.features.maps import Body
from vox_lib.features.networks import OUTPUTS, build_body, descend, tensor, training, weights_of

_BATCH = 256
_CHECK_EVERY = 25
_PATIENCE = 5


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

        best, waited, weights = np.inf, 0, weights_of(body)
        judged = torch.split(torch.tensor(held[: 4 * _BATCH]), _BATCH)
        for step in descend([*body.parameters(), heads], loss, train, steps, _BATCH, 0.005, 0.5):
            if step % _CHECK_EVERY and step < steps:
                continue
            with torch.no_grad():
                body.eval()
                score = sum(float(loss(rows)) * len(rows) for rows in judged)
                body.train()
            waited += 1
            if score < best:
                best, waited, weights = score, 0, weights_of(body)
            if waited == _PATIENCE:
                break
    return Body(spec, weights)
