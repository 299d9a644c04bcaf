"""The neural feature classes, searched by gradient steps on the closed-form ridge losses."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.arrays import Array, Observations, Rng, Transitions
from vox_lib.features.cells import network_scaler
from vox_lib.features.maps import Body, FeatureMap, Softmax, with_unknown_cell
from vox_lib.features.networks import (
    OUTPUTS,
    build_body,
    descend,
    in_batches,
    tensor,
    training,
    weights_of,
)
from vox_lib.features.scaling import Scaler

_RATE = 0.03


class _Map(nn.Module):
    """A `FeatureMap` with a `Softmax` encoder, as a module that can be trained."""

    def __init__(self, owner: "NeuralClass", scaler: Scaler, ended: Array) -> None:
        super().__init__()
        self.scaler, self.signed = scaler, owner.signed
        self.spec = {**owner.spec, "inputs": len(scaler.mean)}
        cells = min(max(16, 2 * owner.dim), 128)
        self.flags = np.repeat(np.unique(ended), cells)
        self.body = build_body(self.spec)
        self.head = nn.Linear(OUTPUTS, len(self.flags))
        self.entries = nn.Parameter(torch.randn(len(self.flags), owner.action_count, owner.dim))

    def table(self) -> Tensor:
        if not self.signed:
            return (2 * self.entries).softmax(dim=2)
        # One constant entry: the true features span the constants, and backups rely on it.
        free = (
            self.entries[..., 1:] / (1 + self.entries[..., 1:].square().sum(2, keepdim=True)).sqrt()
        )
        return nn.functional.pad(free, (1, 0), value=1.0) / 2**0.5

    def forward(self, inputs: Tensor, ended: Tensor) -> Tensor:
        other = ended[:, None] != torch.tensor(self.flags, device=ended.device)
        basis = self.head(self.body(inputs)).masked_fill(other, -1e9).softmax(dim=1)
        table = self.table()
        features: Tensor = (basis @ table.flatten(1)).view(-1, *table.shape[1:])
        return features

    def at(self, inputs: Tensor, ended: Tensor, actions: Tensor) -> Tensor:
        features: Tensor = self(inputs, ended)[torch.arange(len(actions)), actions]
        return features

    def export(self) -> FeatureMap:
        head = weights_of(self.head)
        weight = np.pad(head["weight"].T, ((self.spec["inputs"], 0), (0, 0)))
        body = Body(self.spec, weights_of(self.body))
        encoder = Softmax(self.scaler, body, weight, head["bias"], self.flags)
        return FeatureMap(encoder, with_unknown_cell(self.table().detach().cpu().numpy()))


def _ridge_loss(features: Tensor, targets: Tensor) -> Tensor:
    """min_w of the mean squared error with a ridge of a tenth of a sample, for centred targets."""
    features, targets = features.double(), (targets - targets.mean(dim=0)).double()
    ridge = 0.1 * torch.eye(features.shape[1], device=features.device)
    moments = features.T @ targets
    explained = (moments * torch.linalg.solve(features.T @ features + ridge, moments)).sum()
    loss: Tensor = (targets.square().sum() - explained) / len(targets)
    return loss


@dataclass(frozen=True)
class NeuralClass:
    spec: dict[str, Any]
    categorical: Array
    action_count: int
    dim: int
    signed: bool
    steps: int
    search_steps: int
    device: str

    def arbitrary(self, observations: Observations, rng: Rng) -> FeatureMap:
        with training(self.spec, "cpu", rng):
            return self._fresh(observations, "cpu")[0].export()

    def fit(
        self, observations: Observations, actions: Array, targets: Array, rng: Rng
    ) -> FeatureMap:
        with training(self.spec, self.device, rng) as device:
            model, x, ended = self._fresh(observations, device)
            a, y = tensor(actions, device), tensor(targets / max(targets.std(), 1e-12), device)

            def loss(rows: Tensor) -> Tensor:
                return _ridge_loss(model.at(x[rows], ended[rows], a[rows]), y[rows])

            self._train([*model.parameters()], loss, np.arange(len(actions)), self.steps)
            return model.export()

    def challenge(
        self, features: Array, data: Transitions, train: Array, rng: Rng
    ) -> tuple[Array, Array]:
        with training(self.spec, self.device, rng) as device:
            rival, x, ended = self._fresh(data.observations, device)
            judge, y, next_ended = self._fresh(data.next_observations, device)
            theta = nn.Parameter(torch.randn(self.dim).to(device))
            own, a = tensor(features, device), tensor(data.actions, device)

            def discriminator(inputs: Tensor, flags: Tensor) -> Tensor:
                values: Tensor = (judge(inputs, flags) @ (theta / theta.norm())).amax(
                    1, keepdim=True
                )
                return values

            def minus_gap(rows: Tensor) -> Tensor:
                values = discriminator(y[rows], next_ended[rows])
                # The rival builds on the current features. Alone it starts far behind them,
                # and the widest gap in reach is then that of a constant f.
                both = torch.cat([own[rows], rival.at(x[rows], ended[rows], a[rows])], dim=1)
                return _ridge_loss(both, values) - _ridge_loss(own[rows], values)

            parameters = [*rival.parameters(), *judge.parameters(), theta]
            self._train(parameters, minus_gap, train, self.search_steps)
            rival.eval(), judge.eval()
            found = (
                in_batches(discriminator, y, next_ended)[:, 0],
                in_batches(rival.at, x, ended, a),
            )
        return found[0].cpu().double().numpy(), np.c_[features, found[1].cpu().numpy()]

    def _fresh(self, observations: Observations, device: str) -> tuple[_Map, Tensor, Tensor]:
        scaler = network_scaler(observations.values, self.categorical, self.spec["kind"] == "conv")
        model = _Map(self, scaler, observations.ended).to(device)
        return (
            model,
            tensor(scaler(observations.values), device),
            tensor(observations.ended, device),
        )

    def _train(self, parameters: list[Any], loss: Any, rows: Array, steps: int) -> None:
        small = self.spec["kind"] == "mlp"
        batch, rate = (512, _RATE) if small else (256, _RATE / 3)
        deque(descend(parameters, loss, rows, steps, batch, rate, 0.1), maxlen=0)
