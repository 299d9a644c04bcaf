"""A network's view of observations, trained to tell each row's x' from the other rows'."""

from typing import Any

import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array, Rng
from vox_lib.models.layerwise.features.maps import Body
from vox_lib.nets.bodies import OUTPUTS, build_body, tensor, weights_of
from vox_lib.nets.training import descend, stop_early, training

# These are rough choices.
_BATCH = 256  # A row's negatives are the rest of its batch, so the cost grows with the square.
_PATIENCE = 8  # Validations without a gain. More ride out a slow start, and take longer.
_RATE = 0.005  # High for Adam, since the network gets few steps.
_WEIGHT_DECAY = 0.5  # With less it tells rows apart by their noise; with more it misses weak signs.
_HEAD_INIT_SCALE = 0.03  # Small, so that the first softmax over a batch is nearly uniform.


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
        initial_heads = _HEAD_INIT_SCALE * torch.randn(OUTPUTS + 1, count, OUTPUTS)
        heads = nn.Parameter(initial_heads.to(device))
        x, a, y = (tensor(array, device) for array in (before, actions, after))

        def loss(rows: Tensor) -> Tensor:
            own, following = body(torch.cat([x[rows], y[rows]])).chunk(2)
            with_bias = nn.functional.pad(own, (0, 1), value=1.0)
            by_action = (with_bias @ heads.flatten(1)).view(-1, count, OUTPUTS)
            places = torch.arange(len(rows), device=device)
            logits = by_action[places, a[rows]] @ following.T
            return nn.functional.cross_entropy(logits, places)

        parameters = [*body.parameters(), heads]
        descent = descend(parameters, loss, train, steps, _BATCH, _RATE, _WEIGHT_DECAY)
        stop_early(body, loss, held, descent, _PATIENCE)
    return Body(spec, weights_of(body))
