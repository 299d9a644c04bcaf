"""Advantage-weighted regression: a stochastic policy that imitates the better steps."""

from torch import Tensor
from torch.nn.functional import log_softmax

from vox_lib.models.network.fitted_q import Loss, Replayed
from vox_lib.models.network.q_network import QNetwork

WITH_CLONING = 2  # Heads. A stochastic policy's logits come first, and then the critic.
TEMPERATURE = 0.5  # At which it acts. Colder ones loop for longer, and warmer ones blunder.
_SHARPNESS = 3.5  # Of the cloning weights, for each interquartile range of the advantages.
_MOST_LOG_WEIGHT = 3.0  # One lucky step must not outweigh dozens of others.
_MASKED_LOGIT = -1e4  # Its chance rounds to 0. An infinite one would make gradients NaN.


def cloning_loss(seen: Replayed, advantages: Tensor) -> Loss:
    """`advantages` (windows, WINDOW, 1) say how much better than expected each step did."""
    lower, upper = advantages.quantile(advantages.new_tensor([0.25, 0.75]))
    scores = _SHARPNESS * advantages / (upper - lower).clamp(min=1e-6)
    weights = seen.sum_by_pair(scores.clamp(max=_MOST_LOG_WEIGHT).exp())[:, 0]
    weights /= weights.mean().clamp(min=1e-30)
    network, masks = seen.network, seen.encoded.allowed
    assert isinstance(network, QNetwork)

    def loss(outputs: Tensor, states: Tensor, pairs: Tensor) -> Tensor:
        logits = network.at_every_action(states, 1)[:, 0]
        if masks is not None:
            logits = logits.masked_fill(~masks[seen.views[pairs]], _MASKED_LOGIT)
        taken = log_softmax(logits, dim=1).gather(1, seen.taken[pairs, None])[:, 0]
        return -(weights[pairs] * taken).mean()

    return loss
