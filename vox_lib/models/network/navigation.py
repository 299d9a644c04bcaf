"""Training the navigator by hindsight: stored steps are replayed as if they had an anchor.

A step pays what it takes off the distance to the anchor. That distance is the log of a kernel, so
the policy that earns the most is LinOpt for the anchor's features.
"""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from vox_lib.data.arrays import Rng
from vox_lib.models.network.cloning import WITH_CLONING, cloning_loss
from vox_lib.models.network.embedding import Embedding
from vox_lib.models.network.fitted_q import Loss, Replayed
from vox_lib.models.network.navigator import Navigator
from vox_lib.models.network.replay import WINDOW, Batch, Replay
from vox_lib.models.network.sample import Sample

# Of the windows, the share whose anchor is from any episode. The others' is from later in their
# own. Anchors from elsewhere show what does not lead to them.
_FROM_ELSEWHERE = 0.5
_RARITY = 2  # Anchors are asked for evenly over the states, however few steps some have.
# The last step to the anchor pays a few times what a far one does, so that the policy stops there.
_NEAR = 5
_VIEWS_AHEAD = 2  # The mean steps from a window to its own anchor, in the discount's views.


@dataclass(frozen=True, eq=False, kw_only=True)
class AnchorReplay(Replay):
    navigator: Navigator
    embedding: Embedding  # The navigator's, on the device that trains.
    anchors: Sample

    def sample(self, windows: int, recent_share: float, rng: Rng) -> Batch:
        experience, drawn = self.experience, self.anchors.draw(windows, _RARITY, rng)
        arrivals = self.anchors.steps[drawn]
        chance = (1 - self.navigator.network.hyperparameters.discount) / _VIEWS_AHEAD
        ahead = np.minimum(rng.geometric(chance, windows), experience.layers[arrivals])
        starts = arrivals - ahead + 1
        starts = np.where(rng.random(windows) < _FROM_ELSEWHERE, np.roll(starts, 1), starts)
        steps = (starts[:, None] + np.arange(WINDOW)) % len(experience)
        batch = self.batch_of_variants(steps, experience.layers[steps], windows, drawn)

        views, anchors = batch.views, np.zeros((len(batch.views), self.anchors.points.shape[1]))
        anchors[batch.before] = anchors[batch.after] = self.anchors.points[drawn, None]
        seen = self.embedding.read(views.frames.reshape(-1, self.shape.size))
        distances = np.linalg.norm(seen.points[:: views.frames.shape[1]] - anchors, axis=1)
        distances += _NEAR * np.log1p(distances)
        return replace(
            batch, views=self.navigator.anchored(views, anchors, seen), distances=distances
        )


def navigation_objective(seen: Replayed) -> Loss:
    """The last head is the critic, whose values are not squashed. One before it imitates."""
    network, batch = seen.network, seen.batch
    assert batch.distances is not None
    # A random walk's return then has a size of about 1.
    scale = np.sqrt(1 - network.start.hyperparameters.discount)
    left = seen.tensor((scale * batch.distances[:, None]).astype(np.float32))
    rewards = left[seen.tensor(batch.before)] - left[seen.tensor(batch.after)]
    # No policy gains more than the distance that is left. An untried action might promise more.
    values = network.best(seen.states, seen.encoded.allowed)[:, -1:].minimum(left)
    returns = seen.returns(rewards, values)
    targets, cloning = seen.mean_by_pair(returns)[:, 0], None
    if network.shape.heads == WITH_CLONING:
        cloning = cloning_loss(seen, returns - values[seen.tensor(batch.before)])

    def loss(outputs: Tensor, states: Tensor, pairs: Tensor) -> Tensor:
        total = smooth_l1_loss(outputs[:, -1], targets[pairs])
        return total + cloning(outputs, states, pairs) if cloning else total

    return loss
