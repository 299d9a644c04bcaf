"""Features for a layer that is learned alone: RepLearn, from a warm start on the layer's cells."""

from dataclasses import dataclass, replace

import numpy as np

from vox_lib.algorithms.replearn import Fit, Learned, Search, rep_learn
from vox_lib.algorithms.ridge import hold_out
from vox_lib.data.arrays import Array, Observations, Rng, Transitions
from vox_lib.models.layerwise.cells.cells import Cells
from vox_lib.models.layerwise.cells.warm_start import WarmStart, warm_start
from vox_lib.models.layerwise.features import discriminators
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap, layer_inputs, network_scaler
from vox_lib.settings.schema import RepLearnSettings

_FEWEST_TO_REPLACE = 200  # Rows. On fewer, a network that beats the cells has been lucky.
# The most features that `auto` gives a network, unless the warm start has more. Each one more
# costs the spanner a policy, and too few can miss a direction.
_MAX_AUTO_DIM = 8
# A rival sees only the leading directions of a wider input, whose noise it would otherwise fit.
_MAX_RAW_INPUTS = 64
# A rival's gradient steps per unit of `replearn.search_steps`. Early stopping may use fewer.
_RIVAL_STEPS_PER_UNIT = 10


def features_of(
    learner: Learner, settings: RepLearnSettings, data: Transitions, cells: Cells, rng: Rng
) -> tuple[WarmStart, Learned[FeatureMap]]:
    """The warm start on these cells, and what RepLearn makes of it."""
    asked = learner.settings
    dim = None if asked.dim == "auto" else asked.dim
    start = warm_start(data, cells, learner.spaces.actions.count, dim, asked.output, rng)
    return start, learn_features(learner, settings, data, cells, start, rng)


def learn_features(
    learner: Learner,
    settings: RepLearnSettings,
    data: Transitions,
    cells: Cells,
    start: WarmStart,
    rng: Rng,
) -> Learned[FeatureMap]:
    warm = settings.warm_start and not learner.is_listed
    # The indicators of the warm start's groups of next cells. A cold start has none.
    in_group = start.next_groups[:, None] == np.unique(start.next_groups)
    anchor_count = in_group.shape[1] if warm else 0
    anchors = in_group[:, :anchor_count].astype(float)
    iterations = settings.iterations
    search: Search
    fit: Fit[FeatureMap]
    if learner.is_listed or cells.is_exact:
        like = start.features if warm else replace(start.features, table=abs(start.features.table))
        members = learner.searchable_class(like, data.observations[:2])
        search, fit = members.challenge, members.fit
        first = start.features if warm else members.arbitrary(data.observations, rng)
    else:
        if warm and len(data) < _FEWEST_TO_REPLACE:
            iterations = 1  # Test the cells, but keep them whatever the test finds.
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
            # Anchors sum to 1, so only a cold start needs a further feature for the constant.
            wanted = targets.shape[1] + (0 if self.warm else 1)
            dim = max(dim, min(wanted, _MAX_AUTO_DIM))
        members = self.learner.network(dim, self._signed, settings.steps)
        return members.fit(observations, actions, targets, rng)

    def search(
        self, settings: RepLearnSettings, data: Transitions, cells: Cells, anchors: Array, rng: Rng
    ) -> Search:
        """A search whose discriminators are linear in x', its embedding, and the anchors."""
        learner = self.learner
        scaler, body = cells.preprocessing
        sides = data.observations, data.next_observations
        if not self.warm:
            values = np.concatenate([side.values for side in sides])
            scaler = network_scaler(values, learner.spaces.observations.categorical, False)
            before, after = (scaler(side.values) for side in sides)
            body = learner.train_body(rng, before, data.actions, after, *hold_out(len(data), rng))
        seen = []  # For x and for x': the scaled observation, and the body's output if any.
        for side in sides:
            inputs = layer_inputs(scaler, body, side)
            seen.append(np.split(inputs, [len(scaler.mean)], axis=1) if body else [inputs])
        before, after = (
            np.column_stack([*map(discriminators.leading_directions, parts), side.ended])
            for parts, side in zip(seen, sides, strict=True)
        )
        narrow = [part for part in seen[0] if part.shape[1] <= _MAX_RAW_INPUTS]
        inputs = np.hstack([before, *(part / max(part.std(), 1e-9) for part in narrow)])
        steps = _RIVAL_STEPS_PER_UNIT * settings.search_steps
        return discriminators.DiscriminatorSearch(
            inputs, before, anchors, after, steps, learner.device, self.warm
        )

    @property
    def _signed(self) -> bool:
        output = self.learner.settings.output
        return output == "signed" or (output == "auto" and self.warm and self.like.is_signed)
