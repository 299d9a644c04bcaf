"""Features for a layer that is learned alone: RepLearn, from a warm start on the layer's cells."""

from dataclasses import dataclass, replace

import numpy as np

from vox_lib.abstraction.scaling import network_scaler
from vox_lib.algorithms.replearn import Fit, Learned, Search, rep_learn
from vox_lib.algorithms.ridge import hold_out
from vox_lib.arrays import Array, Observations, Rng, Transitions
from vox_lib.models.layerwise.cells.cells import Cells
from vox_lib.models.layerwise.cells.warm_start import WarmStart
from vox_lib.models.layerwise.features import discriminators
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap, layer_inputs
from vox_lib.settings.schema import RepLearn

_FEWEST_TO_REPLACE = 200  # Rows. On fewer, a network that beats the cells has been lucky.
_WIDEST = 8  # The most features that `auto` gives a network, unless the warm start has more.
_MOST_INPUTS = 64  # Of wider observations a rival sees the leading directions alone.
_STEPS = 10  # Gradient steps of a rival, per unit of `replearn.search_steps`.


def learn_features(
    learner: Learner,
    settings: RepLearn,
    data: Transitions,
    cells: Cells,
    start: WarmStart,
    rng: Rng,
) -> Learned[FeatureMap]:
    warm = settings.warm_start and not learner.is_listed
    anchors = start.next_groups[:, None] == np.unique(start.next_groups)
    anchors = anchors[:, : anchors.shape[1] * warm].astype(float)
    iterations = settings.iterations
    search: Search
    fit: Fit[FeatureMap]
    if learner.is_listed or cells.is_exact:
        like = start.features if warm else replace(start.features, table=abs(start.features.table))
        members = learner.feature_class(like, data.observations[:2])
        assert hasattr(members, "challenge")
        search, fit = members.challenge, members.fit
        first = start.features if warm else members.arbitrary(data.observations, rng)
    else:
        iterations = 1 if warm and len(data) < _FEWEST_TO_REPLACE else iterations
        networks = _Networks(learner, start.features, warm)
        search, fit = networks.search(settings, data, cells, anchors, rng), networks.fit
        first = start.features if warm else networks.arbitrary(data.observations, rng)
    return rep_learn(data, search, fit, first, anchors, settings.tolerance, iterations, rng)


@dataclass(frozen=True)
class _Networks:
    """The neural class. Torch is loaded only once a network is needed."""

    learner: Learner
    like: FeatureMap
    warm: bool

    def arbitrary(self, observations: Observations, rng: Rng) -> FeatureMap:
        return self.learner.network(self.like.dim, self._signed, 1).arbitrary(observations, rng)

    def fit(
        self, observations: Observations, actions: Array, targets: Array, rng: Rng
    ) -> FeatureMap:
        settings, dim = self.learner.settings, self.like.dim
        if settings.dim == "auto":  # A discriminator that refuted the cells may be a new direction.
            dim = max(dim, min(targets.shape[1] + (not self.warm), _WIDEST))
        members = self.learner.network(dim, self._signed, settings.steps)
        return members.fit(observations, actions, targets, rng)

    def search(
        self, settings: RepLearn, data: Transitions, cells: Cells, anchors: Array, rng: Rng
    ) -> Search:
        """Discriminators see x' plainly, through a body, and by the warm start's cells."""
        learner, (scaler, body) = self.learner, cells.lens
        sides = data.observations, data.next_observations
        if not self.warm:
            values = np.concatenate([side.values for side in sides])
            scaler = network_scaler(values, learner.spaces.observations.categorical, False)
            before, after = (scaler(side.values) for side in sides)
            body = learner.train_body(rng, before, data.actions, after, *hold_out(len(data), rng))
        seen = []
        for side in sides:
            inputs = layer_inputs(scaler, body, side)
            seen.append(np.split(inputs, [len(scaler.mean)], axis=1) if body else [inputs])
        before, after = (
            np.column_stack([*map(discriminators.leading_directions, parts), side.ended])
            for parts, side in zip(seen, sides, strict=True)
        )
        narrow = [part for part in seen[0] if part.shape[1] <= _MOST_INPUTS]
        inputs = np.hstack([before, *(part / max(part.std(), 1e-9) for part in narrow)])
        steps = _STEPS * settings.search_steps
        return discriminators.Search(
            inputs, before, anchors, after, steps, learner.device, self.warm
        )

    @property
    def _signed(self) -> bool:
        output = self.learner.settings.output
        return output == "signed" or (output == "auto" and self.warm and self.like.is_signed)
