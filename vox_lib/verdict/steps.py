"""Every step that a run has seen, with its reward, in the cells that its policy tells apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vox_lib.cells.partitions import Exact, names_in
from vox_lib.data.arrays import Array, Observations, joint_labels, renumber
from vox_lib.data.experience import Ending, Experience
from vox_lib.models.select.evidence import NO_SHARED_STATES
from vox_lib.policies.per_layer import Rule, RulePolicies
from vox_lib.policies.protocol import PolicySet
from vox_lib.stats.time_and_history import LabelledSteps, TimeAndHistory

_SAMPLE = 100  # Observations. Real numbers show a fraction in far fewer.
_SUM_TOLERANCE = 1e-3  # Weights on cells add up to 1, but are stored in single precision.


@dataclass(frozen=True, eq=False)
class RewardedSteps:
    experience: Experience
    rewards: Array
    horizon: int
    policy: PolicySet
    learned: dict[str, Any]  # The attributes of the last features.h5.

    @property
    def history(self) -> int:
        """The earlier steps that the policy sees."""
        return int(self.learned.get("history", 0))

    @property
    def has_real_numbers(self) -> bool:
        newest = self.experience.values(self.experience.after[-_SAMPLE:])
        return bool(newest.dtype.kind == "f" and (newest % 1).any())

    @cached_property
    def returns(self) -> Array:
        """Each episode's over the horizon; NaN for one that VoX stopped sooner."""
        experience = self.experience
        counted = np.where(experience.layers <= self.horizon, self.rewards, 0)
        totals = np.bincount(experience.episodes, counted, len(experience.lengths))
        is_whole = (experience.lengths >= self.horizon) | (experience.endings != Ending.STOPPED)
        return np.where(is_whole, totals, np.nan)

    @cached_property
    def rows(self) -> Array:
        """The steps whose cells are known. Layers that are learned alone end with their rules."""
        layers = self.experience.layers
        is_layered = self._rules and self.learned["kind_of_state"] == NO_SHARED_STATES
        return np.flatnonzero(layers <= (len(self._rules) if is_layered else np.inf))

    @cached_property
    def steps(self) -> LabelledSteps:
        """Of `rows`, as are the next four."""
        experience, rows = self.experience, self.rows
        before = self.cells[self.departures]
        return LabelledSteps(before, experience.action_labels[rows], experience.layers[rows])

    @cached_property
    def departures(self) -> Array:
        """The visit that each step leaves. The next is the one that it arrives at."""
        return np.asarray(self.experience.departures[self.rows])

    @cached_property
    def after(self) -> Array:
        return np.asarray(self.cells[self.departures + 1])

    @cached_property
    def reward_tests(self) -> TimeAndHistory:
        return TimeAndHistory(self.steps, self.rewards[self.rows].astype(float), self.history)

    @cached_property
    def arrival_tests(self) -> TimeAndHistory:
        outcomes = joint_labels(self.after, self.experience.ends[self.rows])
        return TimeAndHistory(self.steps, outcomes, self.history)

    @property
    def merges_observations(self) -> bool:
        """Whether some cell holds several."""
        observations = joint_labels(self.steps.before, self.experience.before[self.rows])
        return bool(observations.max() >= len(np.unique(self.steps.before)))

    def histories(self, steps: int) -> Array:
        """For each visit, the same number after the same cells and actions in so many steps."""
        experience = self.experience
        taken = np.zeros(len(experience.visits), dtype=int)
        taken[experience.departures] = experience.action_labels
        pairs, found = joint_labels(self.cells, taken) + 1, np.zeros(len(taken), dtype=int)
        for lag in range(1, steps + 1):
            found = joint_labels(found, np.roll(pairs, lag) * (experience.visit_layers > lag))
        return found

    @cached_property
    def _rules(self) -> list[Rule]:
        """The policy's, if its cells are clusters. Otherwise each observation is its own cell."""
        has_clusters = self.learned.get("kind_of_state") in ("clusters", NO_SHARED_STATES)
        if not (has_clusters and isinstance(self.policy, RulePolicies)):
            return []
        return [rule for rule in self.policy.rules(np.zeros(1, dtype=int))[0] if rule]

    @cached_property
    def cells(self) -> Array:
        """One for each visit."""
        experience = self.experience
        if not self._rules:
            exact = Exact(tuple(self.learned.get("ignored", ())))
            return np.asarray(renumber(names_in(exact, experience))[experience.visits])
        layers = experience.visit_layers
        if self.learned["kind_of_state"] != NO_SHARED_STATES:
            return renumber(_encoded(self._rules[0], experience, experience.visits))
        cells = np.zeros(len(layers), dtype=int)
        for layer, rule in enumerate(self._rules, 1):
            if (here := layers == layer).any():
                cells[here] = _encoded(rule, experience, experience.visits[here])
        return joint_labels(layers, cells)


def _encoded(rule: Rule, experience: Experience, places: Array) -> Array:
    """A network's features are no cells, so under one each observation stands for itself."""
    basis = rule.encode(Observations(experience.values(places), np.zeros(len(places), dtype=bool)))
    if basis.ndim == 1:
        return basis
    are_cells = np.allclose(basis.sum(axis=1), 1, atol=_SUM_TOLERANCE)
    return np.asarray(basis.argmax(axis=1)) if are_cells else places
