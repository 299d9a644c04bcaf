"""The neural feature classes: a network with one head of d features for each action."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.algorithms.ridge import hold_out, ridge_errors
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.models.layerwise.features.maps import Body, FeatureMap, Heads, network_scaler
from vox_lib.models.layerwise.scores import clearly_better
from vox_lib.nets.bodies import OUTPUTS, build_body, in_batches, tensor, weights_of
from vox_lib.nets.training import descend, stop_early, training

# Rough choices, except where a measurement is given.
_RATE = 0.01  # High for Adam, since a network gets few steps.
_NON_MLP_SLOWDOWN = 3  # Convolutions and users' modules may be deeper, so they get a safer rate.
# An MLP fits the noise of its inputs, which hurts greedy actions more than it shows in held-out
# errors. So it takes the strongest of these weight decays that held-out rows do not refute.
_MLP_DECAYS = (0.3, 1.5, 8.0)
_NON_MLP_DECAY = 0.1  # Convolutions share their weights, and a trial of one is slow.
_RIVAL_DECAY = 0.5  # With less a rival fits noise, and with more it misses weak effects.
_BATCH = 512  # The ridge weights are solved within each batch, so it needs far more than d rows.
# Validations without a gain before training stops. More ride out plateaus, and take longer.
_PATIENCE, _RIVAL_PATIENCE = 6, 4
_ROWS_PER_STEP = 10  # Caps a trial at about 50 passes over the rows,
_FEWEST_STEPS = 150  # unless that leaves a small dataset too few steps to get anywhere.
# Times the trial's steps. A cosine schedule averages half the rate, and it has a third more rows.
_ANNEALED = 3
_RIDGE = 0.3  # In rows. It keeps the solve stable while features are nearly collinear.
_VALIDATION_SHARE = 0.2  # Of a rival's rows. More tell better when to stop, and leave fewer to fit.


class _Heads(nn.Module):
    """`width` numbers per action, linear in the observation and in a body's view of it."""

    def __init__(self, spec: dict[str, Any], action_count: int, width: int) -> None:
        super().__init__()
        self.spec, self.shape = spec, (2, action_count, width)
        self.body = build_body(self.spec)
        self.head = nn.Linear(self.spec["inputs"] + OUTPUTS, 2 * action_count * width)
        with torch.no_grad():
            self.head.weight[:, : self.spec["inputs"]] = 0

    def forward(self, inputs: Tensor, ended: Tensor) -> Tensor:
        """Ended episodes have heads of their own."""
        outputs: Tensor = self.head(torch.cat([inputs, self.body(inputs)], dim=1))
        return outputs.view(-1, *self.shape)[torch.arange(len(inputs)), ended.long()]


def _features(outputs: Tensor, signed: bool) -> Tensor:
    """The same normalisation as in `Heads`.

    Signed features keep one entry constant, since Bellman backups must represent constants.
    """
    if not signed:
        return outputs.softmax(dim=-1)
    free = outputs[..., 1:] / (1 + outputs[..., 1:].square().sum(-1, keepdim=True)).sqrt()
    return torch.mul(nn.functional.pad(free, (1, 0), value=1.0), 0.5**0.5)


def _ridge_loss(features: Tensor, targets: Tensor) -> Tensor:
    """min_w of the mean squared error, for centred features and targets."""
    features, targets = (part - part.mean(dim=0) for part in (features, targets))
    ridge = _RIDGE * torch.eye(features.shape[1], device=features.device)
    moments = features.T @ targets
    explained = (moments * torch.linalg.solve(features.T @ features + ridge, moments)).sum()
    loss: Tensor = (targets.square().sum() - explained) / len(targets)
    return loss


@dataclass(frozen=True)
class _Rows:
    signed: bool
    inputs: Tensor
    ended: Tensor
    actions: Tensor
    targets: Tensor

    def features(self, model: _Heads, rows: Tensor) -> Tensor:
        outputs = model(self.inputs[rows], self.ended[rows])
        return _features(outputs[torch.arange(len(rows)), self.actions[rows]], self.signed)

    def loss(self, model: _Heads, rows: Tensor) -> Tensor:
        return _ridge_loss(self.features(model, rows), self.targets[rows])

    def errors(self, model: _Heads, train: Array, held: Array) -> Array:
        """The squared error of each held-out row."""
        features = in_batches(partial(self.features, model.eval()), torch.arange(len(self.actions)))
        phi, targets = (part.cpu().double().numpy() for part in (features, self.targets))
        return ridge_errors(phi, targets, train, held)


class _Trial(NamedTuple):
    decay: float
    steps: int  # After which its held-out loss was the lowest.
    errors: Array


def _last_unrefuted(trials: Iterator[_Trial]) -> _Trial:
    """It stops at the first trial that is clearly worse than the best before it."""
    chosen = best = next(trials)
    for trial in trials:
        if clearly_better(-best.errors, -trial.errors):
            break
        chosen, best = trial, min(best, trial, key=lambda item: item.errors.sum())
    return chosen


@dataclass(frozen=True)
class NeuralClass:
    spec: dict[str, Any]
    categorical: Array
    action_count: int
    dim: int
    signed: bool
    steps: int
    device: str

    def arbitrary(self, observations: Observations, rng: Rng) -> FeatureMap:
        with training(self.spec, "cpu", rng):
            scaler = self._scaler(observations)
            return self._export(self._new_model(scaler), scaler)

    def fit(
        self, observations: Observations, actions: Array, targets: Array, rng: Rng
    ) -> FeatureMap:
        """Trials on some rows find the decay and the steps. A new model then uses every row."""
        scaler, (train, held) = self._scaler(observations), hold_out(len(actions), rng)
        targets = targets / max(np.sqrt(targets.var(axis=0).sum()), 1e-12)
        trial_steps = min(self.steps, max(len(actions) // _ROWS_PER_STEP, _FEWEST_STEPS))
        is_mlp = self.spec["kind"] == "mlp"
        rate = _RATE if is_mlp else _RATE / _NON_MLP_SLOWDOWN
        with training(self.spec, self.device, rng) as device:
            columns = scaler(observations.values), observations.ended, actions, targets
            rows = _Rows(self.signed, *(tensor(column, device) for column in columns))

            def trial(decay: float) -> _Trial:
                model = self._new_model(scaler).to(device)
                loss = partial(rows.loss, model)
                descent = descend(model.parameters(), loss, train, trial_steps, _BATCH, rate, decay)
                steps = stop_early(model, loss, held, descent, _PATIENCE)
                return _Trial(decay, steps, rows.errors(model, train, held))

            chosen = _last_unrefuted(map(trial, _MLP_DECAYS if is_mlp else [_NON_MLP_DECAY]))
            model, steps = self._new_model(scaler).to(device), _ANNEALED * chosen.steps
            loss, every = partial(rows.loss, model), np.arange(len(actions))
            steps = min(steps, self.steps)
            for _ in descend(
                model.parameters(), loss, every, steps, _BATCH, rate, chosen.decay, anneal=True
            ):
                pass
            return self._export(model, scaler)

    def _new_model(self, scaler: Scaler) -> _Heads:
        return _Heads({**self.spec, "inputs": len(scaler.mean)}, self.action_count, self.dim)

    def _scaler(self, observations: Observations) -> Scaler:
        return network_scaler(observations.values, self.categorical, self.spec["kind"] == "conv")

    def _export(self, model: _Heads, scaler: Scaler) -> FeatureMap:
        head, body = weights_of(model.head), Body(model.spec, weights_of(model.body))
        bias = head["bias"].reshape(model.shape)
        size = self.action_count * self.dim
        table = np.eye(size + 1, size, dtype=np.float32).reshape(-1, self.action_count, self.dim)
        return FeatureMap(Heads(scaler, body, head["weight"].T, bias, self.signed), table)


def rival_predictions(
    inputs: Array, actions: Array, targets: Array, train: Array, steps: int, device: str, rng: Rng
) -> Array:
    """(n, A, t) An MLP's estimate of the targets' means, from the rows `train` alone."""
    spec = {"kind": "mlp", "image": None, "inputs": inputs.shape[1]}
    with training(spec, device, rng) as device:
        model = _Heads(spec, int(actions.max()) + 1, targets.shape[1]).to(device)
        x, a, y = (tensor(array, device) for array in (inputs, actions, targets))

        def loss(rows: Tensor) -> Tensor:
            outputs = model(x[rows], 0 * a[rows])[torch.arange(len(rows)), a[rows]]
            return torch.square(outputs - y[rows]).mean()

        validation, fitted = np.split(train, [int(_VALIDATION_SHARE * len(train))])
        descent = descend(model.parameters(), loss, fitted, steps, _BATCH, _RATE, _RIVAL_DECAY)
        stop_early(model, loss, validation, descent, _RIVAL_PATIENCE)
        return np.asarray(in_batches(model.eval(), x, 0 * a).cpu().double().numpy())
