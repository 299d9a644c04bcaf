"""Feature maps: phi(x, a) = sum_k psi_k(x) table[k, a].

The encoder psi is a distribution over K cells, so rows of the table with norm at most 1 give
||phi|| <= 1. A basis is psi on a batch: weights (n, K), or labels (n,) where each row is in one
cell. The last cell is for observations unlike any seen, and its features are zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations
from vox_lib.envs.observations import Layout
from vox_lib.models.layerwise.features.shifts import autocorrelations
from vox_lib.user_code.calling import users_code
from vox_lib.user_code.importing import check_may_import, import_object

BUILT_IN_BODIES = ("mlp", "conv", "shifts")
Spec = dict[str, Any]
_ONE_HOT_TOLERANCE = 1e-6  # A weight this near 1 is 1, to about the single precision it is kept in.
_MIN_LOGIT = -30  # Below the top one. A weight under e^-30, about 1e-13, becomes exactly 0.
# The unknown cell wins only if every other is masked with -inf, so its logit is low but finite.
_UNKNOWN_LOGIT = -1e300
# The ratio of the columns' deviations above which each gets its own scale. A rough choice: lower
# amplifies quiet columns of noise, and higher lets loud columns drown the others.
_MAX_SCALE_RATIO = 10


def is_network(body: Spec | None) -> bool:
    return body is not None and body["kind"] != "shifts"


def mix(basis: Array, table: Array) -> Array:
    """Each row's mixture of the entries of `table` (K, ...)."""
    if basis.ndim == 1:
        picked: Array = table[basis]
        return picked
    mixed: Array = basis @ table.reshape(len(table), -1)
    return mixed.reshape(len(basis), *table.shape[1:])


def joined_bases(first: Array, second: Array, cell_count: int) -> Array:
    """It stays as labels only if both are."""
    if first.ndim == second.ndim:
        return np.concatenate([first, second])
    cells = np.eye(cell_count, dtype=np.float32)
    return np.concatenate([mix(first, cells), mix(second, cells)])


def compact(basis: Array) -> Array:
    """Labels in place of a basis that puts every row in one cell."""
    if basis.ndim == 1:
        return basis
    has_full_weight = np.all(basis.max(axis=1) > 1 - _ONE_HOT_TOLERANCE)
    if has_full_weight and np.allclose(abs(basis).sum(1), 1):
        labels: Array = basis.argmax(axis=1)
        return labels
    return basis.astype(np.float32)


class Encoder(Protocol):
    def __call__(self, observations: Observations) -> Array: ...

    def state(self) -> tuple[Spec, dict[str, Array]]: ...


@dataclass(frozen=True, eq=False)
class Lookup:
    """One cell per distinct observation."""

    known: Observations

    @cached_property
    def _cells(self) -> dict[bytes, int]:
        return {key: cell for cell, key in enumerate(self.known.keys())}

    def __call__(self, observations: Observations) -> Array:
        cells, keys = self._cells, observations.keys()
        return np.array([cells.get(key, len(cells)) for key in keys], dtype=int)

    def state(self) -> tuple[Spec, dict[str, Array]]:
        return {"encoder": "lookup"}, {"states": self.known.values, "ended": self.known.ended}


@dataclass(frozen=True, eq=False)
class Body:
    """A function of scaled observations, as plain data. Torch is imported when first needed."""

    spec: Spec
    weights: dict[str, Array]

    @cached_property
    def _forward(self) -> Callable[[Array], Array]:
        if not is_network(self.spec):
            background, floor = self.weights["background"], self.weights["floor"]
            return lambda inputs: autocorrelations(inputs - background, floor, *self.spec["image"])
        from vox_lib.nets.bodies import frozen

        return frozen(self.spec, self.weights)

    def __call__(self, inputs: Array) -> Array:
        return self._forward(inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Body, (self.spec, self.weights)


@dataclass(frozen=True, eq=False)
class Softmax:
    """A softmax layer on the scaled observation and, if there is a body, on its output too.

    Running and ended episodes have separate cells.
    """

    scaler: Scaler
    body: Body | None
    weight: Array
    bias: Array
    ended: Array

    def __call__(self, observations: Observations) -> Array:
        logits = np.full((len(observations), len(self.bias) + 1), _UNKNOWN_LOGIT)
        scores = layer_inputs(self.scaler, self.body, observations) @ self.weight + self.bias
        logits[:, :-1] = np.where(observations.ended[:, None] == self.ended, scores, -np.inf)
        logits -= logits.max(axis=1, keepdims=True)
        weights: Array = np.exp(np.maximum(logits, _MIN_LOGIT)) * (logits > _MIN_LOGIT)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def state(self) -> tuple[Spec, dict[str, Array]]:
        arrays = {"weight": self.weight, "bias": self.bias, "ended": self.ended}
        arrays |= {item.name: getattr(self.scaler, item.name) for item in fields(Scaler)}
        if self.body is None:
            return {"encoder": "softmax"}, arrays
        arrays |= {f"body/{name}": array for name, array in self.body.weights.items()}
        return {"encoder": "softmax", "body": self.body.spec}, arrays


@dataclass(frozen=True, eq=False)
class Heads:
    """A network with d features for each action. Its basis is phi(x, .) itself, flattened."""

    scaler: Scaler
    body: Body
    weight: Array
    bias: Array  # (2, A, d) For running episodes, and for ended ones.
    signed: bool  # Features in the unit ball, whose first is constant; or else in the simplex.

    def __call__(self, observations: Observations) -> Array:
        count = len(observations)
        outputs = layer_inputs(self.scaler, self.body, observations) @ self.weight
        outputs = outputs.reshape(count, *self.bias.shape) + self.bias
        outputs = outputs[np.arange(count), observations.ended * 1]
        if self.signed:
            outputs /= np.sqrt(1 + np.sum(outputs[..., 1:] ** 2, axis=2, keepdims=True))
            outputs[..., 0] = 1
            outputs *= 0.5**0.5  # The constant and the rest each have norm at most 1.
        else:
            outputs = np.exp(outputs - outputs.max(axis=2, keepdims=True))
            outputs /= outputs.sum(axis=2, keepdims=True)
        return np.pad(outputs.reshape(count, self.bias[0].size), ((0, 0), (0, 1)))

    def state(self) -> tuple[Spec, dict[str, Array]]:
        arrays = {"weight": self.weight, "bias": self.bias, **vars(self.scaler)}
        arrays |= {f"body/{name}": array for name, array in self.body.weights.items()}
        return {"encoder": "heads", "body": self.body.spec, "signed": self.signed}, arrays


def layer_inputs(scaler: Scaler, body: Body | None, observations: Observations) -> Array:
    scaled = scaler(observations.values)
    return scaled if body is None else np.hstack([scaled, body(scaled)])


@dataclass(frozen=True, eq=False)
class Listed:
    """One of a user's finite list of maps. Its basis is phi(x, .) itself, flattened."""

    path: str
    index: int
    layout: Layout

    def features(self, observations: Observations) -> Array:
        member = import_object(self.path, "features.kind")[self.index]
        with users_code(f"{self.path}[{self.index}]"):
            return np.asarray(member(self.layout.unpack(observations.values)), dtype=float)

    def __call__(self, observations: Observations) -> Array:
        return self.features(observations).reshape(len(observations), -1)

    def state(self) -> tuple[Spec, dict[str, Array]]:
        spec = {"path": self.path, "index": self.index}
        return {"encoder": "listed", **spec, "layout": [self.layout.tree, self.layout.dtype]}, {}


@dataclass(frozen=True, eq=False)
class FeatureMap:
    encoder: Encoder
    table: Array  # (K, A, d)

    @property
    def dim(self) -> int:
        return int(self.table.shape[2])

    @property
    def action_count(self) -> int:
        return int(self.table.shape[1])

    @property
    def tried(self) -> Array:
        """(K, A) The pairs that have features. Where psi is phi itself, no entry is a cell."""
        return np.asarray(self.table.any(axis=2) | isinstance(self.encoder, Heads | Listed))

    @property
    def is_signed(self) -> bool:
        return bool(getattr(self.encoder, "signed", False) or (self.table < 0).any())

    def __call__(self, observations: Observations) -> Array:
        """phi(x, a) for every action: (n, A, d)."""
        return mix(self.encoder(observations), self.table)

    def at(self, observations: Observations, actions: Array) -> Array:
        """phi(x_i, a_i): (n, d)."""
        return self.from_basis(self.encoder(observations), actions)

    def from_basis(self, basis: Array, actions: Array) -> Array:
        if basis.ndim == 1:
            return np.asarray(self.table[basis, actions], dtype=float)
        features = np.empty((len(basis), self.dim))
        for action in np.unique(actions):
            features[actions == action] = basis[actions == action] @ self.table[:, action]
        return features

    def state(self) -> tuple[Spec, dict[str, Array]]:
        spec, arrays = self.encoder.state()
        return spec, {**arrays, "table": self.table}

    @classmethod
    def from_state(cls, spec: Spec, arrays: dict[str, Array], allow_import: bool) -> Self:
        path = spec.get("path") or spec.get("body", {}).get("kind", BUILT_IN_BODIES[0])
        if path not in BUILT_IN_BODIES:
            check_may_import(path, allow_import)
        encoder: Encoder
        if spec["encoder"] == "lookup":
            encoder = Lookup(Observations(arrays["states"], arrays["ended"]))
        elif spec["encoder"] == "listed":
            encoder = Listed(spec["path"], spec["index"], Layout(*spec["layout"]))
        else:
            weights = {k.removeprefix("body/"): v for k, v in arrays.items() if "/" in k}
            scaler = Scaler(*(arrays[item.name] for item in fields(Scaler)))
            body = Body(spec["body"], weights) if "body" in spec else None
            if body and spec["encoder"] == "heads":
                encoder = Heads(scaler, body, arrays["weight"], arrays["bias"], spec["signed"])
            else:
                encoder = Softmax(scaler, body, arrays["weight"], arrays["bias"], arrays["ended"])
        return cls(encoder, arrays["table"])


def with_unknown_cell(table: Array) -> Array:
    return np.concatenate([table, np.zeros((1, *table.shape[1:]))]).astype(np.float32)


def network_scaler(values: Array, categorical: Array, is_image: bool) -> Scaler:
    """One scale, unless the columns' own differ so much that a network would see only some."""
    own = Scaler.fit(values, categorical, per_column=True)
    uneven = own.scale.max() > _MAX_SCALE_RATIO * own.scale.min()
    return own if uneven and not is_image else Scaler.fit(values, categorical)
