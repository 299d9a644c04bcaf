"""Policies with no memory, as plain data: one rule for each layer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.envs.actions import Actions
from vox_lib.policies.protocol import BatchPolicy, Memory, Mixture, UniformPolicy


class Rule(Protocol):
    """One layer's map from observations to actions.

    Rules that read the same `source` are evaluated together, by a method of any one of them.
    """

    @property
    def source(self) -> object:
        """The feature map or the table that it reads."""

    @property
    def encoder(self) -> object:
        """Rules with the same encoder `encode` alike."""

    def choose(self, rules: Sequence[Any], owners: Array, observations: Observations) -> Array:
        """The action of `rules[owners[i]]` at each row i."""

    def encode(self, observations: Observations) -> Array:
        """All that the rule sees of each observation: a label (n,), or a vector (n, k)."""

    def tabulate(self, rules: Sequence[Any], encoded: Array, allowed: Array | None) -> Array:
        """(n, rules) Every rule's action at every encoded observation."""


# The rules for layers 1, 2, ... The action is uniform where one is None, and after the last.
Rules = tuple[Rule | None, ...]
SomeRule = TypeVar("SomeRule")


class RulePolicies(ABC):
    """A set of such policies. Their rules may be built only when they are asked for."""

    @property
    @abstractmethod
    def action_count(self) -> int: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def rules(self, places: Array) -> list[Rules]: ...

    def subset(self, places: Array, length: int | None = None) -> "RuleList":
        return RuleList([rules[:length] for rules in self.rules(places)], self.action_count)

    def assign(self, members: Array) -> BatchPolicy:
        places, members = np.unique(members, return_inverse=True)
        return _ByRules(self.rules(places), members, self.action_count)


class RuleList(RulePolicies):
    def __init__(self, members: Sequence[Rules], action_count: int) -> None:
        self.members, self._action_count = members, action_count

    @property
    def action_count(self) -> int:
        return self._action_count

    def __len__(self) -> int:
        return len(self.members)

    def rules(self, places: Array) -> list[Rules]:
        return [self.members[place] for place in places]


def uniform_play(actions: Actions) -> Mixture:
    """One policy with no rule: the cover for layer 1."""
    policies = RuleList([()], actions.count) if actions.are_listed else UniformPolicy(actions)
    return Mixture(policies, np.ones(1))


def rule_at(policy: tuple[SomeRule, ...], layer: int) -> SomeRule | None:
    return policy[layer - 1] if layer <= len(policy) else None


def by_source(rules: Sequence[Rule | None]) -> list[tuple[list[int], list[Rule]]]:
    """The rules that read the same source, with their places in `rules`."""
    groups: dict[object, tuple[list[int], list[Rule]]] = {}
    for place, rule in enumerate(rules):
        if rule is not None:
            places, members = groups.setdefault(rule.source, ([], []))
            places.append(place)
            members.append(rule)
    return list(groups.values())


@dataclass(frozen=True, eq=False)
class _ByRules:
    policies: list[Rules]
    members: Array  # Each episode's policy.
    action_count: int

    def reset(self, count: int, memory: Memory = None) -> Memory:
        return ()

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        """Where there is no rule, or its action is masked, the action is uniform."""
        rules, owners = self._rules_at(layers)
        actions = uniform_actions(observations, self.action_count, rng)
        for places, group in by_source(rules):
            place_in_group = np.full(len(rules), -1)
            place_in_group[places] = np.arange(len(group))
            rows = (place_in_group[owners] >= 0) & ~observations.ended
            if not rows.any():
                continue
            chosen = group[0].choose(group, place_in_group[owners[rows]], observations[rows])
            if observations.allowed is not None:
                chosen = np.where(observations.allowed[rows, chosen], chosen, actions[rows])
            actions[rows] = chosen
        return actions, memory

    def _rules_at(self, layers: Array) -> tuple[list[Rule | None], Array]:
        """The rules that are in use, and each episode's place among them."""
        span = int(layers.max()) + 1
        keys, owners = np.unique(self.members * span + layers, return_inverse=True)
        used = (divmod(key, span) for key in keys.tolist())
        return [rule_at(self.policies[member], layer) for member, layer in used], owners
