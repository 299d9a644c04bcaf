"""PSDP (`alg:PSDP`): policy search by dynamic programming, with fresh episodes at every layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from vox_lib.data.arrays import Array, Observations
from vox_lib.policies.per_layer import Rule, RuleList
from vox_lib.policies.protocol import Mixture, PolicySet, sole
from vox_lib.policies.roll_in import RollIns
from vox_lib.rollouts.chunks import Episodes, RolloutConfig
from vox_lib.rollouts.collector import RolloutCollector

FittedRule = TypeVar("FittedRule", bound=Rule)
Regress = Callable[[int, Observations, Array, Array], FittedRule]  # (t, x_t, a_t, returns) -> rule


@dataclass(frozen=True)
class Objective:
    """`returns(episodes, t)` sums the rewards from layer t on, reading the layers `needs`."""

    returns: Callable[[Episodes, int], Array]
    needs: Sequence[int] = ()


def psdp(
    collector: RolloutCollector,
    covers: Sequence[Mixture],
    objective: Objective,
    regress: Regress[FittedRule],
    count: int,
    known: tuple[FittedRule, ...] = (),
) -> tuple[FittedRule, ...]:
    """The policy for layers 1 ... h, from the covers P^(1) ... P^(h).

    At each t, `count` episodes roll in by the cover, take a uniform action, and roll out by the
    rules found so far. `known` holds rules for the last layers that need no regression.
    """
    horizon, later = len(covers), known
    for t in range(horizon - len(known), 0, -1):
        roll_out = RuleList([(None,) * t + later], collector.actions.count)
        episodes = regression_episodes(collector, covers, objective, t, roll_out, count)
        returns = objective.returns(episodes, t)
        later = (regress(t, episodes.observations[t], episodes.actions[t], returns), *later)
    return later


def regression_episodes(
    collector: RolloutCollector,
    covers: Sequence[Mixture],
    objective: Objective,
    t: int,
    roll_out: PolicySet,
    count: int,
) -> Episodes:
    """They roll in by the cover for layer t, and go on by `roll_out`, which is uniform at t."""
    cover = covers[t - 1]
    policies = RollIns(cover.policies, t, sole(roll_out))
    config = RolloutConfig(len(covers), record=(t, *(h for h in objective.needs if h > t)))
    return collector.play(policies, collector.allot(cover, count), config)
