"""From the settings and a layer's data to its feature class and cells."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from vox_lib.arrays import Array, Observations, Rng, Transitions
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.features.cells import Cells, exact_cells, learned_cells
from vox_lib.features.classes import FeatureClass, FiniteClass, TabularClass
from vox_lib.features.evidence import clearly_better, information
from vox_lib.features.maps import Body, FeatureMap, Listed, Lookup
from vox_lib.settings.schema import MAX_DIM, Features
from vox_lib.user_code import import_object

_SMALLEST_IMAGE = 8


@dataclass(frozen=True)
class Learner:
    """The `features` settings, applied to one environment."""

    settings: Features
    spaces: Spaces
    search_steps: int
    device: str

    def cells(self, data: Transitions, seen: Observations, rng: Rng) -> Cells:
        """`seen` is the data's x followed by other observations of the same layer."""
        exact, kind = exact_cells(data, seen), self.settings.kind
        states = max(exact.count, exact.next_labels.max() + 1)
        if kind == "tabular" and states > MAX_DIM:
            raise VoxError(
                f"features.kind is tabular, but a layer has {states:,} distinct observations and "
                f"the limit is {MAX_DIM:,}. Set features.kind=auto."
            )
        layout = self.spaces.observations
        repeats = kind == "auto" and states <= MAX_DIM
        unrepeated = max(_share_seen_once(exact.labels), _share_seen_once(exact.next_labels))
        one_category = layout.size == 1 and layout.categorical.all()
        if kind == "tabular" or (repeats and (one_category or unrepeated <= 0.05)):
            return exact
        spec = self._network()
        use: Any = "if needed" if spec["kind"] == "mlp" else "preferred"
        use = "always" if kind == spec["kind"] != "mlp" else use
        trainer = partial(self._train_body, spec, rng)
        learned = learned_cells(data, seen, layout.categorical, trainer, use, rng)
        if repeats and unrepeated <= 0.5:
            scores = [information(c.labels, data.actions, c.next_labels) for c in (learned, exact)]
            return learned if clearly_better(scores[0], scores[1]) else exact
        return learned

    def feature_class(self, like: FeatureMap, sample: Observations) -> FeatureClass:
        """The class that holds `like`, or the user's list. `sample` has a few observations."""
        actions, signed = self.spaces.actions.count, bool((like.table < 0).any())
        signed |= self.settings.output == "signed"
        if self.is_listed:
            count = len(import_object(self.settings.kind, "features.kind"))
            return FiniteClass([self._member(index, sample) for index in range(count)])
        if isinstance(like.encoder, Lookup):
            return TabularClass(actions, like.dim, signed)
        from vox_lib.features.neural import NeuralClass

        categorical = self.spaces.observations.categorical
        steps = self.settings.steps, self.search_steps
        return NeuralClass(
            self._network(), categorical, actions, like.dim, signed, *steps, self.device
        )

    @property
    def is_listed(self) -> bool:
        kind = self.settings.kind
        is_path = ":" in kind or "." in kind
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

    def _network(self) -> dict[str, Any]:
        kind, image = self.settings.kind, self.spaces.observations.image
        if kind == "conv" and image is None:
            raise VoxError(
                "features.kind is conv, but the observation has no field with 2 or 3 dimensions. "
                "Set features.kind=auto."
            )
        if kind == "auto" or self.is_listed:
            kind = "conv" if image and sorted(image[1])[-2] >= _SMALLEST_IMAGE else "mlp"
        return {"kind": kind, "image": image, "inputs": self.spaces.observations.size}

    def _train_body(self, spec: dict[str, Any], rng: Rng, *arrays: Array) -> Body:
        from vox_lib.features.contrastive import train_body

        return train_body(spec, self.settings.steps, self.device, rng, *arrays)


def _share_seen_once(labels: Array) -> float:
    """Good and Turing's estimate of how often the next observation is a new one."""
    return float(np.sum(np.bincount(labels) == 1) / len(labels))
