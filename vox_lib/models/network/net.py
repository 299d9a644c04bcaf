"""The torch network: one body, and heads that are linear in its output times an action's code."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import below
from vox_lib.data.arrays import Array
from vox_lib.models.network.inputs import Inputs
from vox_lib.models.network.views import BLANK, Views
from vox_lib.nets.bodies import OUTPUTS, build_body, threads, weights_of
from vox_lib.user_code.importing import check_may_import

WIDTH = 128  # Of the two hidden layers. Time goes by its square.
_CHANNELS = 16  # That the convolution makes of each patch.
_FIRST_LOGIT = -2.0  # A value starts low, so that an untried action promises little.
_TIME_KNOTS = 16  # The layer is one-hot up to this horizon, and interpolated past it.
_ROWS_AT_ONCE = 1024  # Bounds the memory of a pass without gradients.

Encoded = tuple[Tensor, Tensor]  # The inputs of the first layer, and of the image or user's module.


@dataclass(frozen=True)
class Shape:
    heads: int  # Action-value functions. Each is the logit of a value in [0, 1].
    dim: int  # d, or 0 for a network with no phi.
    history: int
    size: int  # Of a packed observation.
    timed_horizon: int = 0  # The horizon, if the layer is an input.
    module: str = ""  # The import path of the user's module, which then reads the inputs first.
    module_shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A network as plain data, which can be stored or sent to a worker."""

    shape: Shape
    inputs: Inputs
    codes: Array  # (A, c)
    weights: dict[str, Array]

    def state(self) -> State:
        arrays = {f"inputs/{name}": array for name, array in self.inputs.state().items()}
        arrays |= {f"weights/{name}": array for name, array in self.weights.items()}
        return asdict(self.shape), arrays | {"action_codes": self.codes}

    @classmethod
    def from_state(cls, spec: dict[str, Any], arrays: dict[str, Array], allow_import: bool) -> Self:
        if spec["module"]:
            check_may_import(spec["module"], allow_import)
        shape = replace(Shape(**spec), module_shape=tuple(spec["module_shape"]))
        inputs = Inputs(**below(arrays, "inputs/"))
        return cls(shape, inputs, arrays["action_codes"], below(arrays, "weights/"))

    def first_heads(self, count: int) -> Self:
        """Without its other heads and phi, which is quicker to train."""
        rows = count * self.codes.shape[1]
        heads = {
            name: array[:rows] for name, array in self.weights.items() if name.startswith("heads.")
        }
        shape = replace(self.shape, heads=count, dim=0)
        return replace(self, shape=shape, weights=self.weights | heads)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "frozen"}

    @cached_property
    def frozen(self) -> "Network":
        """For acting and for reading features."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)  # For a network that was never trained.
            return Network(self).eval()


class Network(nn.Module):
    """Weights that the checkpoint lacks, as those of new inputs, are drawn by torch's generator."""

    codes: Tensor

    def __init__(self, start: Checkpoint) -> None:
        super().__init__()
        self.start, self.shape, self.inputs = start, start.shape, start.inputs
        shape, frames, code_size = start.shape, 1 + start.shape.history, start.codes.shape[1]
        self.register_buffer("codes", torch.tensor(start.codes), persistent=False)
        self.front, front_size = self._front(frames)
        plain_size = 0 if shape.module else frames * len(self.inputs)
        extra_size = 1 + shape.history * code_size + _time_code(np.ones(1), shape).shape[1]
        # The inputs that may grow come last.
        self.first = nn.Linear(front_size + extra_size + plain_size, WIDTH)
        self.rest = nn.Sequential(
            nn.LayerNorm(WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.LayerNorm(WIDTH),
            nn.ReLU(),
        )
        self.heads = nn.Linear(WIDTH, (shape.heads + shape.dim) * code_size)
        with torch.no_grad():
            self.heads.bias.view(-1, code_size)[: shape.heads, 0] = _FIRST_LOGIT
            own = self.state_dict()
            for name, array in start.weights.items():
                own[name][tuple(map(slice, array.shape))] = torch.tensor(array)

    def _front(self, frames: int) -> tuple[nn.Module | None, int]:
        if self.shape.module:
            inputs = math.prod(self.shape.module_shape)
            image = (0, list(self.shape.module_shape))
            spec = {"kind": self.shape.module, "inputs": inputs, "image": image}
            return build_body(spec), frames * OUTPUTS
        if not len(self.inputs.image):
            return None, 0
        patches, numbers = self.inputs.image_centre.shape
        # A convolution whose stride is its width, which a CPU runs as one matrix product.
        convolution = nn.Sequential(nn.Linear(numbers, _CHANNELS), nn.ReLU())
        return convolution, frames * patches * _CHANNELS

    def checkpoint(self) -> Checkpoint:
        return replace(self.start, weights=weights_of(self))

    def encode(self, views: Views) -> Encoded:
        count, frames, size = views.frames.shape
        rows, happened = views.frames.reshape(-1, size), views.actions != BLANK
        numbers, front = self.inputs.numbers(rows), np.zeros((len(rows), 0), np.float32)
        if self.shape.module:
            numbers, front = front, numbers
        elif len(self.inputs.image):
            front = self.inputs.patches(rows)
        if self.shape.history:
            blank = ~np.c_[np.ones(count, dtype=bool), happened].ravel()
            numbers[blank], front[blank] = 0, 0
        by_input = numbers.reshape(count, frames, -1).swapaxes(1, 2).reshape(count, -1)
        actions = (self.start.codes[views.actions] * happened[:, :, None]).reshape(count, -1)
        parts = [np.ones((count, 1)), actions, _time_code(views.layers, self.shape), by_input]
        plain = np.concatenate(parts, axis=1, dtype=np.float32)
        by_frame, device = front.reshape(count, frames, *front.shape[1:]), self.codes.device
        return torch.from_numpy(plain).to(device), torch.from_numpy(by_frame).to(device)

    def hidden(self, encoded: Encoded) -> Tensor:
        """(n, WIDTH) The body's output."""
        plain, front = encoded
        if self.front is not None:
            plain = torch.cat([self.front(front.flatten(0, 1)).view(len(plain), -1), plain], dim=1)
        hidden: Tensor = self.rest(self.first(plain))
        return hidden

    def at_every_action(self, hidden: Tensor, heads: int | None = None) -> Tensor:
        """(n, outputs, A) The heads' logits and phi before `into_ball`, or the first `heads`."""
        code_size = self.codes.shape[1]
        rows = slice(None if heads is None else heads * code_size)
        outputs = nn.functional.linear(hidden, self.heads.weight[rows], self.heads.bias[rows])
        return outputs.view(len(hidden), -1, code_size) @ self.codes.T

    def at(self, hidden: Tensor, actions: Tensor) -> Tensor:
        """(n, outputs) The same, at one action for each row."""
        outputs: Tensor = self.heads(hidden).view(len(hidden), -1, self.codes.shape[1])
        return (outputs * self.codes[actions][:, None]).sum(dim=2)

    def features(self, outputs: Tensor) -> Tensor:
        """From either of the above: the heads' values, and then phi."""
        logits, raw = outputs[:, : self.shape.heads], outputs[:, self.shape.heads :]
        return torch.cat([logits.sigmoid(), into_ball(raw)], dim=1)

    def read(self, views: Views, heads: int | None = None) -> Array:
        """(n, outputs, A) `features`, or the logits of the first `heads`.

        It runs on one thread, so that every worker rounds alike.
        """
        parts = []
        with torch.no_grad(), threads(1):
            for start in range(0, len(views), _ROWS_AT_ONCE):
                hidden = self.hidden(self.encode(views[start : start + _ROWS_AT_ONCE]))
                outputs = self.at_every_action(hidden, heads)
                parts.append((outputs if heads else self.features(outputs)).cpu().numpy())
        return np.concatenate(parts)


def into_ball(raw: Tensor) -> Tensor:
    """The paper takes the norm of phi to be at most 1."""
    return raw / (1 + raw.square().sum(dim=1, keepdim=True)).sqrt()


def _time_code(layers: Array, shape: Shape) -> Array:
    """Hat functions of the layer, and whether it is the last, where many rewards are paid."""
    if not (horizon := shape.timed_horizon):
        return np.zeros((len(layers), 0))
    knots = min(horizon, _TIME_KNOTS)
    position = (layers - 1) * (knots - 1) / max(horizon - 1, 1)
    hats = np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0)
    return np.column_stack([hats, layers == horizon])
