"""Whether an environment's steps follow the table `P` that it publishes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, digests, places_in
from vox_lib.data.experience import Experience
from vox_lib.evaluation.truth import Dynamics, latent_state
from vox_lib.policies.protocol import Mixture
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.rollouts.collector import RolloutCollector

_EPISODES = 300  # Played if stored steps cannot serve. More would show smaller errors in the table.
_DECISIVE = 14.0  # Log odds. A true table is doubted in under one run of a million.
# Concentrations of a Dirichlet prior around the table, in steps. A small one detects gross errors,
# and a large one slight errors.
_CONCENTRATIONS = (1.0, 10.0, 100.0)


@dataclass(frozen=True)
class Steps:
    """Played steps, by the environment's own numbers for its states."""

    starts: Array
    before: Array
    actions: Array
    after: Array
    ends: Array  # The environment ended the episode for where it led.
    allowed: Array | None

    @classmethod
    def stored(cls, dynamics: Dynamics, experience: Experience) -> Self | None:
        """None unless each stored observation tells its state."""
        if not dynamics.plain or not dynamics.look:
            return None
        states = np.arange(len(dynamics.initial))
        looks = digests(dynamics.look(states, 1, np.random.default_rng(0)))
        order = np.argsort(looks)
        places = places_in(looks[order], experience.keys)
        if len(np.unique(looks)) < len(looks) or (places == len(looks)).any():
            return None
        of = order[places]
        return cls(
            of[experience.before[experience.layers == 1]],
            of[experience.before],
            experience.actions,
            of[experience.after],
            experience.terminated,
            None if experience.allowed is None else experience.allowed[experience.departures],
        )

    @classmethod
    def played(cls, collector: RolloutCollector, cover: Mixture, horizon: int) -> Self:
        layers = range(1, horizon + 2)
        config = RolloutConfig(horizon, tuple(layers), watch=latent_state)
        found = collector.play(cover.policies, collector.allot(cover, _EPISODES), config)
        states = np.array([found.watched[h] for h in layers])
        ended = np.array([found.observations[h].ended for h in layers])
        running, actions = ~ended[:-1], np.array([found.actions[h] for h in layers[:-1]])
        ends = (ended[1:] & (found.truncations == 0))[running]
        return cls(
            states[0], states[:-1][running], actions[running], states[1:][running], ends, None
        )


def contradiction(dynamics: Dynamics, steps: Steps) -> str:
    """What the steps show that the table does not say; empty if nothing."""
    kernel = dynamics.kernels[0]
    pairs = steps.before * (kernel.shape[0] // len(dynamics.initial)) + steps.actions
    if not len(pairs):
        return ""
    chances = np.asarray(kernel[pairs, steps.after]).ravel()
    if len(wrong := np.flatnonzero(chances == 0)):
        before, action, after = (
            part[wrong[0]] for part in (steps.before, steps.actions, steps.after)
        )
        return f"action {action} led from state {before} to {after}, to which `P` gives no chance"
    if (steps.ends & ~dynamics.terminal[steps.after]).any():
        return "an episode terminated where `P` says that it goes on"
    if _refutes(pairs, steps.after, chances):
        return "its steps have other chances than `P` gives them"
    starting = dynamics.initial[steps.starts]
    if not starting.all() or _refutes(0 * steps.starts, steps.starts, starting):
        return "its starts have other chances than `initial_state_distrib` gives them"
    if steps.allowed is not None and (
        dynamics.allowed is None or (steps.allowed != dynamics.allowed[steps.before]).any()
    ):
        return "its masks do not follow from its state alone"
    return ""


def _refutes(groups: Array, outcomes: Array, chances: Array) -> bool:
    """A Bayes factor, of chances that are learned for each group against those that were given."""
    from scipy.special import gammaln

    keys = groups * (outcomes.max() + 1) + outcomes
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    sizes, given = np.unique(groups, return_counts=True)[1], chances[first]

    def log_odds(concentration: float) -> float:
        prior = concentration * given
        by_outcome = gammaln(prior + counts) - gammaln(prior) - counts * np.log(given)
        by_group = gammaln(concentration) - gammaln(concentration + sizes)
        return float(np.sum(by_outcome) + np.sum(by_group))

    return any(log_odds(concentration) > _DECISIVE for concentration in _CONCENTRATIONS)
