"""Noting the signs that episodes show as they play in lockstep, and the actions that led there."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from vox_lib.data.arrays import Array, Observations, digests
from vox_lib.envs.signs import Mark, Sign, sign_of
from vox_lib.envs.simulator import Simulator
from vox_lib.errors import VoxError
from vox_lib.rollouts.replayer import Replayer, script_of
from vox_lib.rollouts.sightings import (
    EXAMPLES,
    NO_SEED,
    OCCASIONS,
    Example,
    Sighting,
    Tally,
    occasion,
)

_MOST_MARKS = 4096  # That are remembered, which only saves the time of naming them again.
_GO_ON = (
    "To go on, and to list each error with a short reproducer: `vox set rollouts.on_error=drop`."
)


class Lookout:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._tally = simulator, Tally()
        self._space = simulator.environment.spaces.actions
        self._actions: list[Array] = []
        self._before: Observations | None = None
        self._met: dict[Sign, set[int]] = defaultdict(set)  # The episodes that have shown each.
        self._marked: dict[Mark, set[int]] = defaultdict(set)

    def before_step(self, now: Observations, actions: Array) -> None:
        self._before = now
        self._actions.append(actions)

    def look(self) -> None:
        """After a reset or a step."""
        simulator = self._simulator
        if len(self._marked) > _MOST_MARKS:
            self._marked.clear()
        fresh: dict[Sign, set[int]] = defaultdict(set)
        for mark, episodes in simulator.shown.items():
            if not self._marked[mark] >= episodes:
                self._marked[mark] |= episodes
                fresh[sign_of(mark)] |= episodes
        for sign, episodes in sorted(fresh.items()):  # The order must not depend on the backend.
            for length in range(2, len(sign) + 1):
                self._note(sign[:length], f"{sign[2]}={sign[-1]}", episodes)
        if suspects := self._suspects():
            fault = next(iter(simulator.raised.values()))
            self._tally.add(fault.sign, Sighting(fault.label, 1, simulator.steps, suspects, []))
            return
        for episode, fault in sorted(simulator.raised.items()):
            self._note(fault.sign, fault.label, {episode})

    def tally(self) -> Tally:
        return replace(
            self._tally, episodes=len(self._simulator.seeds), steps=self._simulator.steps
        )

    def explained(self) -> VoxError:
        """The first error of the last step, with how to see it again."""
        episode, fault = min(self._simulator.raised.items())
        example = self._example(episode)
        if example.seed == NO_SEED:
            example = self._on_one_instance() or example
        actions = [self._space.plain(action) for action in example.actions]
        if example.seed == NO_SEED:
            again = (
                "Its vector form raised this, and a single instance did not on the same actions."
            )
        else:
            steps = f", and then step with each of these actions: {actions}" * bool(actions)
            again = f"To see it again, call env.reset(seed={example.seed}){steps}."
        return type(fault.error)(f"{fault.error}\n{again}\n{_GO_ON}")

    def _on_one_instance(self) -> Example | None:
        replayer = Replayer(self._simulator.environment)
        for seed, suspect in enumerate(self._suspects()):
            trace = replayer.play(seed, script_of(suspect.actions, self._space))
            if trace.last.fault:
                return Example(seed, trace.actions, 0)
        return None

    def _suspects(self) -> list[Example]:
        """If a vector form has failed as a whole: one episode for each distinct last step."""
        if not self._simulator.batch.is_vector:
            return []
        every = map(self._example, sorted(self._simulator.raised))
        return [*{(item.before, item.actions[-1:].tobytes()): item for item in every}.values()]

    def _note(self, sign: Sign, label: str, episodes: set[int]) -> None:
        if not self._tally.takes(sign) or not (new := sorted(episodes - self._met[sign])):
            return
        known, seeds = len(self._met[sign]), self._simulator.seeds
        self._met[sign].update(new)
        examples = [self._example(episode) for episode in new[: max(EXAMPLES - known, 0)]]
        occasions = [occasion(seeds[i], self._taken(i)) for i in new[: max(OCCASIONS - known, 0)]]
        self._tally.add(sign, Sighting(label, len(new), self._simulator.steps, examples, occasions))

    def _example(self, episode: int) -> Example:
        before = digests(self._before.values[episode, None])[0] if self._before else 0
        return Example(int(self._simulator.seeds[episode]), self._taken(episode), int(before))

    def _taken(self, episode: int) -> Array:
        taken = [actions[episode] for actions in self._actions]
        return np.array(taken) if taken else self._space.none()
