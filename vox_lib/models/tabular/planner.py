"""The counts that `plan.steps` adds to."""

from collections.abc import Callable

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.models.extra_steps import ActionValues
from vox_lib.models.interface import Plan, Prediction
from vox_lib.models.rewards import Reward, usual
from vox_lib.models.tabular.counting import recounted
from vox_lib.models.tabular.format import read_model
from vox_lib.models.tabular.pair_rewards import by_pair
from vox_lib.models.tabular.value_iteration import backward_scores, expected_return, value_iteration
from vox_lib.policies.per_layer import RuleList


class CountPlanner:
    """Value iteration on the stored steps, and on any that are added."""

    def __init__(self, store: Store, reward: Reward | None) -> None:
        self._about, self._reward = store.description, reward
        self._model = read_model(store, self._about.horizon)
        self._recording = store.recording(self._about.horizon)

    def add(self, played: Recording) -> None:
        self._recording = Recording.join([self._recording, played])
        self._model = recounted(self._model, self._recording.experience)

    def action_values(self, optimism: float) -> list[ActionValues]:
        rewards = self._centred(self._rewards())  # `plan` gives any notice, once.

        def optimistic(layer: int) -> Array:
            bonuses = optimism / np.sqrt(np.maximum(self._model.tries(layer), 1))
            return np.asarray(rewards(layer) + bonuses)

        scored = backward_scores(self._model, self._about.horizon, optimistic)
        return [self._at_layer(layer, scores) for layer, scores in scored][::-1]

    def plan(self, notify: Callable[[str], None]) -> Plan:
        rules = value_iteration(
            self._model, self._about.horizon, self._centred(self._rewards(notify))
        )

        def predict() -> Prediction:
            return Prediction(expected_return(self._model, rules, self._rewards(wary=False)))

        return Plan(RuleList([rules], self._model.action_count), predict)

    def _rewards(
        self, notify: Callable[[str], None] = lambda notice: None, wary: bool = True
    ) -> Callable[[int], Array]:
        horizon, spaces = self._about.horizon, self._about.environment.spaces
        return by_pair(self._recording, spaces, horizon, self._model, self._reward, notify, wary)

    def _centred(self, rewards: Callable[[int], Array]) -> Callable[[int], Array]:
        """Less what is usual at each layer, so that no offset changes what a lost episode costs."""
        if self._recording.experience.ends_before(self._about.horizon):
            return rewards

        def centred(layer: int) -> Array:
            paid, tries = rewards(layer), self._model.tries(layer)
            return paid - usual(paid[(tries > 0) & np.isfinite(tries)])

        return centred

    def _at_layer(self, layer: int, scores: Array) -> ActionValues:
        tries = self._model.tries(layer)
        tried = (tries > 0) & np.isfinite(tries) & np.isfinite(scores)
        least = scores[tried].min() if tried.any() else 0.0
        values = np.where(tried, scores - least, 0.0)
        unknown_cell = ((0, 1), (0, 0))
        return ActionValues(
            self._model.cells,
            np.pad(values, unknown_cell),
            np.pad(np.where(tried, tries, 0), unknown_cell).astype(np.float32),
            float(values.max()),
        )
