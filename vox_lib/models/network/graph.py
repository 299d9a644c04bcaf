"""A policy as one torch module, from packed observations to actions, and that as ONNX.

`act` prepares its inputs and reads its outputs in numpy. This does the same in torch.
"""

import importlib.util
import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.envs import masks
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.models.network.action_codes import RowCodes
from vox_lib.models.network.body import Encoded, time_code
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.inputs import CLIP
from vox_lib.models.network.net import Trunk
from vox_lib.nets.torch_state import own_settings

_OPSET = 18  # The oldest that torch's exporter writes, so the most runtimes read it.
_EXAMPLES = 3  # Rows that it traces. It would take a batch of 1 for a fixed size.


class Reader(nn.Module):
    """`body.encode`, for a network with no history. It holds that `network`, to export with it."""

    def __init__(self, network: Trunk) -> None:
        super().__init__()
        self.network, inputs, shape = network, network.start.inputs, network.shape
        self._columns, self._are_real = torch.tensor(inputs.columns), torch.tensor(inputs.are_real)
        self._values = torch.tensor(np.nan_to_num(inputs.values), dtype=torch.float32)
        self._centres, self._scales = torch.tensor(inputs.centres), torch.tensor(inputs.scales)
        layers = np.arange(1, max(shape.timed_horizon, 1) + 1)
        self._times = torch.tensor(time_code(layers, shape), dtype=torch.float32)

    def forward(
        self, rows: Tensor, layers: Tensor, allowed: Tensor | None, *extra: Tensor
    ) -> Encoded:
        shape, ones = self.network.shape, torch.ones_like(rows[:, :1])
        parts = [ones, *extra]
        for_fronts: list[Tensor] = []
        if shape.timed_horizon:
            parts.append(self._times[layers.clamp(1, shape.timed_horizon) - 1])
        if len(self._columns):
            picked = rows[:, self._columns]
            scaled = ((picked - self._centres) / self._scales).clamp(-CLIP, CLIP).float()
            numbers = torch.where(self._are_real, scaled, (picked == self._values).float())
            (for_fronts if shape.module else parts).append(numbers)
        for image in () if shape.module else shape.images:
            field = rows[:, image.columns].reshape(-1, *image.shape)
            planes = field.movedim((1 + image.axis, 2 + image.axis), (-2, -1))
            for_fronts.append(planes.reshape(-1, image.plane_count, *image.sides))
        return Encoded(
            torch.cat(parts, dim=1), [part[:, None] for part in for_fronts], ones, allowed
        )


# From rows, layers and masks: a score for each listed action, or else the code of one action.
Decide = Callable[[Tensor, Tensor, Tensor | None], Tensor]


class _Graph(nn.Module):
    def __init__(
        self, readers: list[Reader], decide: Decide, spaces: Spaces, temperature: float
    ) -> None:
        super().__init__()
        self.readers, self._decide = nn.ModuleList(readers), decide
        self._layout, self._space, self._temperature = (
            spaces.observations,
            spaces.actions,
            temperature,
        )
        self._mask = _mask_columns(spaces) if readers[-1].network.shape.masked else None
        self._dtype = torch.int64 if self._space.entries.is_whole.all() else torch.float32

    def forward(self, observations: Tensor, layers: Tensor) -> tuple[Tensor, ...]:
        allowed = None if self._mask is None else observations[:, self._mask] != 0
        rows = self._steadied(observations)
        # The sum keeps `layers` among the inputs, also where the policy does not read it.
        found = self._decide(rows, layers, allowed) + 0 * layers[:, None].float()
        if not self._space.are_listed:
            return (self._rows(found).to(self._dtype),)
        scores = found if allowed is None else found.masked_fill(~allowed, -torch.inf)
        table = torch.tensor(self._space.rows(np.arange(self._space.count))).to(self._dtype)
        chances = [(scores / self._temperature).softmax(dim=1)] if self._temperature else []
        return table[scores.argmax(dim=1)], *chances

    def _steadied(self, rows: Tensor) -> Tensor:
        """`Layout.steadied`."""
        columns = torch.arange(self._layout.size)
        for column in self._layout.blank:
            rows = rows * (columns != column)
        for column, decimals in self._layout.rounded:
            rounded = (rows.double() * 10.0**decimals).round() / 10.0**decimals
            rows = torch.where(columns == column, rounded.float(), rows)
        return rows

    def _rows(self, found: Tensor) -> Tensor:
        """`RowCodes.rows`."""
        codes, (low, high, is_choice, is_whole) = RowCodes(self._space), self._space.entries
        rest, middle, half = (torch.tensor(item).float() for item in codes.ranges)
        parts = [rest + torch.sinh(middle + half * found[:, : codes.numbers])] * bool(codes.numbers)
        for first, values in zip(low[is_choice], self._space.choices, strict=True):
            best = found[:, codes.numbers :][:, values].argmax(dim=1, keepdim=True)
            parts.append(float(first) + best.float())
        rows = torch.cat(parts, dim=1)[:, np.argsort(np.argsort(is_choice, stable=True)).tolist()]
        rows = torch.where(torch.tensor(is_whole), rows.round(), rows)
        return rows.maximum(torch.tensor(low).float()).minimum(torch.tensor(high).float())


def _mask_columns(spaces: Spaces) -> slice:
    fields = {leaf["name"]: columns for leaf, columns in spaces.observations.fields}
    columns = fields.get(f"observation[{masks.KEY!r}]")
    if (
        not columns
        or columns.stop - columns.start != spaces.actions.mask_size
        or spaces.masks_by_part
    ):
        raise VoxError(
            "This policy obeys action masks, and an ONNX model gets only the observation. Put the "
            f"mask in a Dict observation under {masks.KEY!r}, with an entry for each action."
        )
    return columns


def check_exportable(network: Checkpoint, layers: tuple[int, int], horizon: int) -> None:
    if layers != (1, horizon):
        raise VoxError(
            f"This policy plays at random after layer {layers[1]}, so it is not exported."
        )
    if network.shape.history:
        raise VoxError(
            "This policy sees earlier steps, and an ONNX model gets one observation. Stack frames "
            "by a wrapper in env.wrappers, and set features.history=0."
        )
    if not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise VoxError("Exporting to ONNX needs more packages. Install VoX with its `onnx` extra.")


@own_settings()
def as_onnx(readers: list[Reader], decide: Decide, spaces: Spaces, temperature: float) -> bytes:
    """With a `temperature`, it also gives the softmax of the scores."""
    temperature *= spaces.actions.are_listed
    graph, batch = _Graph(readers, decide, spaces, temperature).eval(), torch.export.Dim("batch")
    examples = (
        torch.zeros(_EXAMPLES, spaces.observations.size),
        torch.ones(_EXAMPLES, dtype=torch.int64),
    )
    try:
        with _quiet():
            program: Any = torch.onnx.export(
                graph,
                examples,
                input_names=["observations", "layers"],
                output_names=["actions", *["probabilities"] * bool(temperature)],
                dynamic_shapes=({0: batch}, {0: batch}),
                opset_version=_OPSET,
                dynamo=True,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise VoxError(f"torch cannot export this policy's network: {cause}") from error
    model = program.model_proto
    for node in model.graph.node:  # These hold the paths of the machine that exported it.
        del node.metadata_props[:]
    return bytes(model.SerializeToString())


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter prints its progress, and warns of packages that it does not need here."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(level)
