"""PSDP (`alg:PSDP`): policy search by dynamic programming, with fresh episodes at every layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from vox_lib.arrays import Array, Observations
from vox_lib.policies import Choice, Mixture, Rule, pick, rule_at
from vox_lib.rollouts.chunks import Episodes, Script
from vox_lib.rollouts.player import Player

Found = TypeVar("Found", bound=Rule | Choice)
Regress = Callable[[int, Observations, Array, Array], Found]  # (t, x_t, a_t, returns) -> rule


@dataclass(frozen=True)
class Objective:
    """`returns(episodes, t)` sums the rewards from layer t on, reading the layers `needs`."""

    returns: Callable[[Episodes, int], Array]
    needs: Sequence[int] = ()


def psdp(
    player: Player,
    covers: Sequence[Mixture],
    objective: Objective,
    regress: Regress[Found],
    count: int,
    known: tuple[Found, ...] = (),
) -> tuple[Found, ...]:
    """The policy for layers 1 ... h, from the covers P^(1) ... P^(h).

    At each t, `count` episodes roll in by the cover, take a uniform action, and roll out by the
    rules found so far. `known` holds rules for the last layers that need no regression.
    """
    horizon, later = len(covers), known
    for t in range(horizon - len(known), 0, -1):
        cover = covers[t - 1]
        present, owners = np.unique(player.allot(cover, count), return_inverse=True)
        policies = [
            (*(rule_at(roll_in, h) for h in range(1, t)), None, *later)
            for roll_in in pick(cover.policies, present)
        ]
        script = Script(horizon, record=(t, *(h for h in objective.needs if h > t)))
        episodes = player.play(policies, owners, script)
        returns = objective.returns(episodes, t)
        later = (regress(t, episodes.observations[t], episodes.actions[t], returns), *later)
    return later
