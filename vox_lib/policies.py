"""Policies as data: one greedy rule per layer."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from vox_lib.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.features.maps import FeatureMap, mix
from vox_lib.features.partitions import SharedCells


@dataclass(frozen=True, eq=False)
class Rule:
    """Greedy in Q(x, a) = phi(x, a) . weights + psi(x) . offsets[:, a].

    The offsets (K, A) hold a reward that is not linear in the features.
    """

    features: FeatureMap
    weights: Array
    offsets: Array | None = None


@dataclass(frozen=True, eq=False)
class ActionTable:
    """One layer's actions for B policies on shared cells."""

    encoder: SharedCells
    usual: Array  # (K + 1,) Every policy's action outside `cells`.
    cells: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # In order.
    actions: Array = field(default_factory=lambda: np.zeros((0, 1), dtype=int))  # (cells, B)

    def at(self, cells: Array, columns: Array) -> Array:
        """The action in each cell, of the policy beside it. The two arrays broadcast."""
        if not len(self.cells):
            return np.asarray(self.usual[cells] + 0 * columns)
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        listed = self.cells[places] == cells
        return np.where(listed, self.actions[places, columns], self.usual[cells])


class Choice(NamedTuple):
    """A rule that looks its action up."""

    table: ActionTable
    column: int = 0


# Rules for layers 1, 2, ...; the action is uniform where one is None, and after the last.
Rules = tuple[Rule | None, ...]
AnyRules = tuple[Rule | Choice | None, ...]
AnyRule = TypeVar("AnyRule", bound=Rule | Choice | None)


class Catalogue(Sequence[AnyRules]):
    """Policies that are built when they are asked for, and more cheaply several at a time."""

    @abstractmethod
    def pick(self, places: Array) -> list[AnyRules]: ...

    def __getitem__(self, place: Any) -> Any:
        places = np.arange(len(self))[place]
        return self.pick(places) if isinstance(place, slice) else self.pick(places[None])[0]


def pick(policies: Sequence[AnyRules], places: Array) -> list[AnyRules]:
    if isinstance(policies, Catalogue):
        return policies.pick(places)
    return [policies[place] for place in places]


@dataclass(frozen=True, eq=False)
class Mixture:
    """A distribution over policies: the paper's P."""

    policies: Sequence[AnyRules]
    weights: Array


UNIFORM = Mixture([()], np.ones(1))


def linear(policies: Sequence[AnyRules]) -> list[Rules]:
    """Policies that are known to be greedy in dense features."""
    return cast(list[Rules], policies)


def rule_at(policy: tuple[AnyRule, ...], layer: int) -> AnyRule | None:
    return policy[layer - 1] if layer <= len(policy) else None


def greedy(rules: Sequence[Rule], owners: Array, observations: Observations) -> Array:
    """The action of `rules[owners[i]]` at each row i. The rules share one feature map."""
    features = rules[0].features
    basis = features.encoder(observations)
    weights = np.array([rule.weights for rule in rules], dtype=float)[owners]
    values = (mix(basis, features.table) @ weights[:, :, None])[:, :, 0]
    for index, rule in enumerate(rules):
        if rule.offsets is not None:
            values[owners == index] += mix(basis[owners == index], rule.offsets)
    if observations.allowed is not None:
        values[~observations.allowed] = -np.inf
    actions: Array = values.argmax(axis=1)
    return actions


def sharing(rules: Sequence[Rule | Choice | None]) -> dict[Any, dict[int, Any]]:
    """The rules by their places, grouped by the feature map or the table that they read."""
    groups: dict[Any, dict[int, Any]] = {}
    for index, rule in enumerate(rules):
        if rule is not None:
            shared = rule.features if isinstance(rule, Rule) else rule.table
            groups.setdefault(shared, {})[index] = rule
    return groups


def choose_actions(
    rules: Sequence[Rule | Choice | None],
    owners: Array,
    observations: Observations,
    count: int,
    rng: Rng,
) -> Array:
    """Each row's action by its owner's rule, out of `count`, encoding once per feature map.

    Where a table's action is masked, or there is no rule, it is uniform over those allowed.
    """
    actions = uniform_actions(observations, count, rng)
    for shared, group in sharing(rules).items():
        place = np.full(len(rules), -1)
        place[list(group)] = np.arange(len(group))
        rows = (place[owners] >= 0) & ~observations.ended
        if not rows.any():
            continue
        if isinstance(shared, ActionTable):
            columns = np.array([rule.column for rule in group.values()])[place[owners[rows]]]
            listed = shared.at(shared.encoder(observations[rows]), columns)
            if observations.allowed is not None:
                listed = np.where(observations.allowed[rows, listed], listed, actions[rows])
            actions[rows] = listed
        else:
            actions[rows] = greedy(list(group.values()), place[owners[rows]], observations[rows])
    return actions
