"""What a run's files hold: episodes, features, policies and covers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vox_lib.algorithms.stored_layer import StoredLayer
from vox_lib.arrays import Array, Transitions
from vox_lib.artifacts import (
    checkpoint,
    episode_format,
    layer_formats,
    policy_format,
    pooled_format,
)
from vox_lib.artifacts.chain import Chain
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.layer_formats import Chosen, NextCells
from vox_lib.artifacts.names import Name, checkpoint_name, groups
from vox_lib.experience import Experience, Recording
from vox_lib.features.maps import FeatureMap, is_network
from vox_lib.features.model import PooledModel
from vox_lib.policies import UNIFORM, AnyRules, Mixture


class Store(Chain):
    def __init__(self, root: Path, allow_import: bool) -> None:
        super().__init__(root)
        self._allow_import = allow_import
        self._model: tuple[str, PooledModel] | None = None

    def transitions(self, layer: int) -> Transitions:
        """Each of the stage's episodes at its layer."""
        content = self.read(Name("transitions", layer), episode_format.ROWS)
        return episode_format.decode_transitions(content)

    def rewards(self, layer: int) -> Array:
        """Of the layer's own rows. For planning alone: exploration never reads rewards."""
        return self.read(Name("transitions", layer), ("rewards",)).arrays["rewards"]

    def roll_in(self, layer: int) -> Array:
        return self.read(Name("transitions", layer), ("roll_in",)).arrays["roll_in"]

    def recording(self, last: int, only: bool = False) -> Recording:
        """The whole episodes of every stage up to layer `last`'s, or `only` of that stage."""
        firsts = groups(last, self.description.stride)
        if not only:
            return Recording.join([self._recording(first) for first in firsts])
        own = self._recording(firsts[-1])
        if len(own.experience.blocks[0].keys) == len(own.experience.keys):
            return own
        blocks = tuple(self._recording(first).experience.blocks[0] for first in firsts)
        return replace(own, experience=replace(own.experience, blocks=blocks))

    def experience(self, last: int, only: bool = False) -> Experience:
        return self.recording(last, only).experience

    def lent_rows(self, layer: int) -> tuple[Transitions, Array]:
        """The steps that earlier stages' episodes took at `layer`, and their places in the run."""
        attrs = [self.attrs(Name("transitions", h)) for h in range(1, layer)]
        if not (lenders := [a["layer"] for a in attrs if a["longest"] >= layer]):
            layout = self.description.environment.spaces.observations
            experience = Recording.empty(layout.size, layout.dtype).experience
        else:
            experience = self.experience(lenders[-1])
        steps = np.flatnonzero(experience.layers == layer)
        return experience.rows(steps), steps

    def is_pooled(self, layer: int) -> bool:
        """Whether the layer's `learn` stage wrote a pooled model, or features of its own."""
        return pooled_format.is_pooled(self.attrs(Name("features", self.group_of(layer))))

    def shares_cells(self, layer: int) -> bool:
        """Whether `learn` found states that recur, even if the settings kept it from pooling."""
        return bool(
            self.attrs(Name("features", self.group_of(layer)))["kind_of_state"] != "layered"
        )

    @property
    def format_version(self) -> int:
        return int(self.attrs(Name("transitions", 1))["format_version"])

    def model(self, layer: int) -> PooledModel:
        """Each holds all earlier data, so only the one that was last asked for stays in memory."""
        name = Name("features", self.group_of(layer))
        digest = self.attrs(name)["digest"]
        if self._model is None or self._model[0] != digest:
            self._model = digest, pooled_format.decode_model(self.read(name, ("map/",)))
        return self._model[1]

    def learned_rows(self, layer: int) -> Transitions:
        """The rows that the layer's features were learned from: its own, then any borrowed."""
        data = self.transitions(layer)
        if not self._layer(layer)[0].borrowed:
            return data
        return layer_formats.with_borrowed(data, self._features(layer, "borrowed/")[1])

    def borrowed_steps(self, layer: int) -> Array:
        """Where the borrowed rows are among the run's steps."""
        return self._features(layer, "borrowed/steps")[1].arrays["borrowed/steps"]

    def layers(self, last: int) -> list[StoredLayer]:
        def chained() -> list[StoredLayer]:
            return [self._layer(h)[0] for h in range(1, last + 1)]

        return (
            list(self._keep(Name("features", self._host(last)), ("up to", last), chained))
            if last
            else []
        )

    def maps(self, last: int) -> list[FeatureMap]:
        return [layer.features for layer in self.layers(last)]

    def next_cells(self, layer: int) -> NextCells:
        return self._layer(layer)[1]

    def replearn_trace(self, layer: int) -> tuple[Array, Array]:
        """Each iteration's gap and threshold."""
        arrays = self.read(Name("features", layer), ("replearn/",)).arrays
        return arrays["replearn/gaps"], arrays["replearn/thresholds"]

    def chosen(self, layer: int) -> Chosen:
        content = self.read(Name("spanner", layer), ("policies/", "means", "weights"))
        policies = policy_format.decode(content, self.maps(layer), self._allow_import)
        return Chosen(policies, content.arrays["means"], content.arrays.get("weights"))

    def cover(self, layer: int) -> Mixture:
        """The cover for `layer`, which the layer before it emits."""
        return self.cover_with_origins(layer)[0]

    def cover_with_origins(self, layer: int) -> tuple[Mixture, Array]:
        if layer == 1:
            return UNIFORM, np.zeros((1, 2), dtype=int)
        content = self.read(Name("cover", self.group_of(layer - 1)))
        if self.is_pooled(layer - 1):
            return pooled_format.decode_cover(content, self.model(layer - 1), layer)
        policies = policy_format.decode(content, self.maps(layer - 1), self._allow_import)
        return Mixture(policies, content.arrays["weights"]), content.arrays["origins"]

    def policy(self) -> AnyRules:
        return policy_format.decode_standalone(self.read(Name("policy")), self._allow_import)

    def _recording(self, layer: int) -> Recording:
        name = Name("transitions", layer)

        def states() -> Array:
            return self.read(name, (episode_format.STATES,)).arrays[episode_format.STATES]

        steps = self._keep(name, "steps", lambda: self.read(name, episode_format.STEPS))
        return episode_format.decode_recording(steps, states)

    def _features(self, layer: int, only: str = "") -> tuple[Name, Content]:
        name = Name("features", self._host(layer))
        if name.layer == layer:
            return name, self.read(name, (only,))
        return name, layer_formats.earlier_part(
            self.read(name, (f"earlier/{layer}/{only}",)), layer
        )

    def _layer(self, h: int) -> tuple[StoredLayer, NextCells]:
        def decoded() -> tuple[StoredLayer, NextCells]:
            name, content = self._features(h)
            spec, state = content.attrs["maps"], policy_format.below(content.arrays, "map/")
            if is_network(spec.get("body")) and name.layer == h:
                with self._refusing(name):
                    state = checkpoint.read(self.root / checkpoint_name(h), checkpoint_name(h))[1]
            features = FeatureMap.from_state(spec, state, self._allow_import)
            return layer_formats.decode_features(content, features)

        return self._keep(Name("features", self._host(h)), h, decoded)

    def _host(self, layer: int) -> int:
        """The layer whose file has this one's features: its own, unless that has a pooled model."""
        while self.is_pooled(layer):
            layer += 1
        return layer
