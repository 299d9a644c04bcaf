"""A network as plain data, which can be stored or sent to a worker."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import below
from vox_lib.data.arrays import Array
from vox_lib.data.frames import Image
from vox_lib.envs.actions import Actions
from vox_lib.models.network.action_codes import ListedCodes, RowCodes, codes_for
from vox_lib.models.network.hyperparameters import Hyperparameters
from vox_lib.models.network.inputs import Inputs
from vox_lib.models.network.old_formats import format_3
from vox_lib.user_code.importing import check_may_import


@dataclass(frozen=True)
class Shape:
    heads: int  # Action-value functions. But for the navigator's, each is the logit of a value.
    dim: int  # Outputs after the heads: what a critic predicts, or features for PSDP.
    history: int
    size: int  # Of a packed observation.
    timed_horizon: int = 0  # The horizon, if the layer is an input.
    module: str = ""  # The import path of the user's module, which then reads the inputs first.
    module_shape: tuple[int, ...] = ()
    images: tuple[Image, ...] = ()  # The fields that convolutions read.
    patches: bool = False  # It reads its image as format 3 did.
    extra: int = 0  # Inputs that come with each view, such as where the navigator's anchor is.
    masked: bool = False  # A policy's, if it was trained under masks. It then needs them to act.


@dataclass(frozen=True, eq=False)
class Checkpoint:
    shape: Shape
    inputs: Inputs
    actions: Actions
    hyperparameters: Hyperparameters
    weights: dict[str, Array] = field(default_factory=dict)
    optimiser: dict[str, Array] = field(default_factory=dict)  # Adam's state, to go on training.

    @cached_property
    def codes(self) -> ListedCodes | RowCodes:
        return codes_for(self.actions)

    def state(self) -> State:
        groups = {
            "inputs": self.inputs.state(),
            "weights": self.weights,
            "optimiser": self.optimiser,
        }
        arrays = {f"{group}/{k}": v for group, own in groups.items() for k, v in own.items()}
        return asdict(self.shape) | {"hyperparameters": asdict(self.hyperparameters)}, arrays

    @classmethod
    def from_state(
        cls, spec: dict[str, Any], arrays: dict[str, Array], actions: Actions, allow_import: bool
    ) -> Self:
        if spec["module"]:
            check_may_import(spec["module"], allow_import)
        if "hyperparameters" not in spec:
            spec, arrays = format_3.upgraded(spec, arrays)
        images = tuple(Image(at, tuple(shape), *rest) for at, shape, *rest in spec["images"])
        own: dict[str, Any] = spec | {"module_shape": tuple(spec["module_shape"]), "images": images}
        hyperparameters = Hyperparameters(**own.pop("hyperparameters"))
        inputs = Inputs.from_state(below(arrays, "inputs/"), len(images))
        trained = below(arrays, "weights/"), below(arrays, "optimiser/")
        return cls(Shape(**own), inputs, actions, hyperparameters, *trained)

    def for_acting(self) -> Self:
        return replace(self, optimiser={})

    def for_storing(self) -> Self:
        """Checkpoints are most of a run's files, so each leaves out what hardly matters.

        Half precision moves a weight far less than a gradient step does. A user's module may hold
        exact values, so it stays whole. Adam's momentum is rebuilt in about ten steps.
        """
        halved = {
            name: array.astype(np.float16)
            for name, array in self.weights.items()
            if array.ndim > 1 and not (self.shape.module and name.startswith("fronts."))
        }
        lasting = {k: v for k, v in self.optimiser.items() if not k.startswith("means/")}
        return replace(self, weights=self.weights | halved, optimiser=lasting)
