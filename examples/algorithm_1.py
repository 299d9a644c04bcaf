"""The paper's Algorithm 1 on the combination lock, in memory: no project, no files and no DVC.

It is for reading beside the paper. Its imports are private, and may move in a later release.
"""

from dataclasses import dataclass, field

import numpy as np

from vox_lib.algorithms.estvec import est_vec
from vox_lib.algorithms.feature_rewards import LinearReward
from vox_lib.algorithms.vox import Covers, Index, LinEst, LinOpt, vox
from vox_lib.data.arrays import Array, Observations, Transitions
from vox_lib.envs.inspection import inspect_environment
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap
from vox_lib.models.layerwise.features.representation import features_of
from vox_lib.models.layerwise.planning.oracles import psdp_for_features
from vox_lib.models.layerwise.planning.regression import linear_rule
from vox_lib.models.layerwise.rules import GreedyRule
from vox_lib.policies.per_layer import RuleList, Rules
from vox_lib.policies.protocol import Mixture
from vox_lib.rollouts.chunks import Episodes, RolloutConfig
from vox_lib.rollouts.collector import Inline, RolloutCollector
from vox_lib.settings.schema import Env, Settings

HORIZON, ACTIONS = 8, 4  # Random play opens this lock once in 65,536 episodes.
EPISODES = 1000  # For each dataset, regression and estimate.
C, EPS = 2.0, 0.01  # The spanner's. The paper's eps would call for far more episodes.


@dataclass
class Boxes:
    """RepLearn, PSDP and EstVec on one lock, as the callables that `vox` takes."""

    seed: int
    maps: list[FeatureMap] = field(default_factory=list)  # phi, for each layer so far.

    def __post_init__(self) -> None:
        lock = Env(kwargs={"horizon": HORIZON, "actions": ACTIONS, "seed": self.seed})
        environment = inspect_environment(lock, HORIZON).environment
        backend, self.rng = Inline(environment), np.random.default_rng(self.seed)
        self.collector = RolloutCollector(environment, lambda: backend, self.rng)
        self.learner = Learner(Settings().features, environment.spaces, "cpu")

    def play(self, cover: list[Rules], config: RolloutConfig) -> Episodes:
        mixture = _uniform_over(cover)
        owners = self.collector.allot(mixture, EPISODES)
        return self.collector.play(mixture.policies, owners, config)

    def collect(self, cover: list[Rules], layer: int) -> Transitions:
        played = self.play(cover, RolloutConfig(layer, record=(layer, layer + 1)))
        seen = played.observations
        return Transitions(seen[layer], played.actions[layer], seen[layer + 1])

    def replearn(self, steps: Transitions) -> FeatureMap:
        roll_in = np.zeros(len(steps), dtype=int)  # Which policy led to each step is not used here.
        cells = self.learner.cells(steps, roll_in, steps.observations, False, self.rng)
        _, learned = features_of(self.learner, Settings().replearn, steps, cells, self.rng)
        self.maps.append(learned.features)
        return learned.features

    def oracles(self, phi: FeatureMap, covers: Covers, layer: int) -> tuple[LinOpt, LinEst]:
        roll_ins = [_uniform_over(covers[t]) for t in range(1, layer + 1)]

        def lin_opt(theta: Array) -> Index:
            reward = LinearReward(theta, rectified=True)
            found = psdp_for_features(
                self.collector, roll_ins, phi, self._regress, EPISODES, False, reward
            )
            return found, theta

        def lin_est(index: Index) -> Array:
            policy, theta = index
            return est_vec(self.collector, phi.at, policy, layer, EPISODES).mean(theta)

        return lin_opt, lin_est

    def _regress(self, t: int, seen: Observations, actions: Array, returns: Array) -> GreedyRule:
        phi = self.maps[t - 1]
        return linear_rule(phi, phi.encoder(seen), actions, [returns], offsets=False)[0]

    def share_opened(self, cover: list[Rules]) -> float:
        """Of the cover's episodes. Only an open lock pays 1, and `vox` never reads that."""
        return float(np.mean(self.play(cover, RolloutConfig(HORIZON)).rewards[:, -1] == 1))


def _uniform_over(cover: list[Rules]) -> Mixture:
    return Mixture(RuleList(cover, ACTIONS), np.full(len(cover), 1 / len(cover)))


if __name__ == "__main__":
    boxes = Boxes(seed=0)
    covers = vox(HORIZON, boxes.collect, boxes.replearn, boxes.oracles, C, EPS)
    for name, cover in (("The last cover", covers[HORIZON + 1]), ("Random play", covers[1])):
        print(f"{name} opens the lock in {boxes.share_opened(cover):.1%} of episodes.")
