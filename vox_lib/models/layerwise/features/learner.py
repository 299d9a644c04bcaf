"""The `features` settings, applied to one environment: which cells, and which class Phi."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vox_lib.algorithms.ridge import hold_out
from vox_lib.data.arrays import Array, Observations, Rng, Transitions
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.models.layerwise.cells import cell_learners
from vox_lib.models.layerwise.cells.candidates import Candidate, Rows, simplest_within_one_error
from vox_lib.models.layerwise.cells.cell_learners import FEWEST_FOR_A_NETWORK, CellProblem
from vox_lib.models.layerwise.cells.cells import Cells, assemble, exact_cells
from vox_lib.models.layerwise.features.classes import (
    FeatureClass,
    FiniteClass,
    SearchableClass,
    TabularClass,
)
from vox_lib.models.layerwise.features.maps import Body, FeatureMap, Listed, Lookup
from vox_lib.settings.schema import MAX_DIM, FeatureSettings
from vox_lib.user_code.importing import import_object, module_of

if TYPE_CHECKING:
    from vox_lib.models.layerwise.features.neural import NeuralClass

CellLearner = Callable[[CellProblem], Iterator[Candidate]]
_SMALLEST_IMAGE = 8  # Pixels a side. In less, a 5 x 5 convolution and pooling leave almost no map.
_FEWEST_PER_ACTION = 15  # Rows. With fewer, the held-out quarter may show no action's effect.


@dataclass(frozen=True)
class Learner:
    settings: FeatureSettings
    spaces: Spaces
    device: str

    def cells(
        self, data: Transitions, roll_in: Array, seen: Observations, repeats: bool, rng: Rng
    ) -> Cells:
        """The layer's cells: exact ones if they fit, or else the best that the cell learners find.

        `seen` is the data's x and then other observations of the layer. `repeats` says that a
        state always gives the same observation.
        """
        if exact := self.exact_cells(data, seen, repeats):
            return exact
        running, categorical = ~data.observations.ended, self.spaces.observations.categorical
        if not running.any():
            return assemble(data, seen, categorical, None)
        split = hold_out(int(running.sum()), rng)
        rows = Rows(data[running], roll_in[running], seen[~seen.ended], *split)
        problem = CellProblem(rows, categorical, self._image, partial(self.train_body, rng))
        candidates: list[Candidate] = []
        best: Candidate | None = None
        for learner in self._cell_learners(problem):
            if learner is cell_learners.contrastive and best and best.is_decisive():
                break  # A network takes seconds, and could only find the same cells.
            for found in learner(problem):
                # With one next cell it would score by roll-in alone, so it is only a fallback.
                if len(found.after.centres) > 1 or not candidates:
                    candidates.append(found)
            best = simplest_within_one_error(candidates, rows.held)
        return assemble(data, seen, categorical, best)

    def exact_cells(self, data: Transitions, seen: Observations, repeats: bool) -> Cells | None:
        kind = self.settings.kind
        wants_exact = kind == "tabular" or (repeats and (kind == "auto" or self.is_listed))
        if not wants_exact:
            return None
        exact = exact_cells(data, seen)
        states = max(exact.count, exact.next_labels.max() + 1)
        if kind == "tabular" and states > MAX_DIM:
            raise VoxError(
                f"features.kind is tabular, but a layer has {states:,} distinct observations and "
                f"the limit is {MAX_DIM:,}. Set features.kind=auto."
            )
        return exact if states <= MAX_DIM else None

    def _cell_learners(self, problem: CellProblem) -> list[CellLearner]:
        """The learners worth running, in order from the fewest assumptions to the most."""
        if self.settings.kind not in ("auto", "mlp") and not self.is_listed:
            return [cell_learners.contrastive]
        few = len(problem.rows) < _FEWEST_PER_ACTION * self.spaces.actions.count
        if few or cell_learners.is_settled(problem.plain):
            return [cell_learners.natural]
        cheap: list[CellLearner] = [
            cell_learners.natural,
            cell_learners.leading,
            cell_learners.controlled,
            cell_learners.anywhere,
        ]
        if len(problem.rows) < FEWEST_FOR_A_NETWORK:
            return cheap
        return [*cheap, cell_learners.contrastive]

    def feature_class(self, like: FeatureMap, sample: Observations) -> FeatureClass:
        """The class that holds `like`, or the user's list. `sample` has a few observations."""
        if self.is_listed or isinstance(like.encoder, Lookup):
            return self.searchable_class(like, sample)
        return self.network(like.dim, self._is_signed(like), self.settings.steps)

    def searchable_class(self, like: FeatureMap, sample: Observations) -> SearchableClass:
        """The user's list if there is one, and otherwise the tables of `like`'s dimension."""
        if self.is_listed:
            count = len(import_object(self.settings.kind, "features.kind"))
            return FiniteClass([self._member(index, sample) for index in range(count)])
        return TabularClass(self.spaces.actions.count, like.dim, self._is_signed(like))

    def _is_signed(self, like: FeatureMap) -> bool:
        return self.settings.output == "signed" or like.is_signed

    def network(self, dim: int, signed: bool, steps: int) -> "NeuralClass":
        from vox_lib.models.layerwise.features.neural import NeuralClass

        categorical, actions = self.spaces.observations.categorical, self.spaces.actions.count
        return NeuralClass(self._spec(), categorical, actions, dim, signed, steps, self.device)

    def train_body(self, rng: Rng, *arrays: Array) -> Body:
        from vox_lib.models.layerwise.cells.contrastive import train_body

        return train_body(self._spec(), self.settings.steps, self.device, rng, *arrays)

    @property
    def is_listed(self) -> bool:
        kind = self.settings.kind
        is_path = bool(module_of(kind))
        return is_path and isinstance(import_object(kind, "features.kind"), list | tuple)

    def _member(self, index: int, sample: Observations) -> FeatureMap:
        encoder = Listed(self.settings.kind, index, self.spaces.observations)
        features, actions = encoder.features(sample), self.spaces.actions.count
        if features.ndim != 3 or features.shape[:2] != (len(sample), actions):
            raise VoxError(
                f"{self.settings.kind}[{index}] returned shape {features.shape}, but it must "
                f"return (batch, actions, d) = ({len(sample)}, {actions}, d)."
            )
        size = features[0].size
        return FeatureMap(encoder, np.eye(size, dtype=np.float32).reshape(size, actions, -1))

    @property
    def _image(self) -> tuple[int, list[int]] | None:
        image = self.spaces.observations.image
        # The second largest axis is the shorter side, wherever the channels are.
        large = image and sorted(image[1])[-2] >= _SMALLEST_IMAGE
        return image if self.settings.kind == "conv" or large else None

    def _spec(self) -> dict[str, Any]:
        kind, image = self.settings.kind, self.spaces.observations.image
        if kind == "conv" and image is None:
            raise VoxError(
                "features.kind is conv, but the observation has no field with 2 or 3 dimensions. "
                "Set features.kind=auto."
            )
        if kind == "auto" or self.is_listed:
            kind = "conv" if self._image else "mlp"
        return {"kind": kind, "image": image, "inputs": self.spaces.observations.size}
