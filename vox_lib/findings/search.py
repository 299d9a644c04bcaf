"""Playing leads again, and shortening them, within a budget of steps."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle, islice
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.data.experience import Experience
from vox_lib.envs import instances
from vox_lib.envs.description import Environment
from vox_lib.errors import VoxError
from vox_lib.findings.lead import Lead
from vox_lib.findings.routes import Routes
from vox_lib.findings.shrinking import Shrinking
from vox_lib.rollouts.replayer import Chooser, Replayer, Trace, script_of

_SEEDS = 8  # For a route, of which the shortest is kept. One may have bad luck, or a far start.
_MOST_SEEDS = 200  # For a lead that has not shown again. It may need the luck of one in fifty.
_LEAPS = (
    np.inf,
    4.0,
    2.0,
)  # See `Routes`. At 1, a leap would be as cheap as the step that it skips.
_DETOUR = 2  # A route is given up at so many times the example's length.


class Search:
    def __init__(self, environment: Environment, stored: Experience, rng: Rng) -> None:
        self._environment, self._space = environment, environment.spaces.actions
        self._replayer, self._routes, self._rng = Replayer(environment), Routes(stored), rng
        self._limit = 0

    @property
    def steps(self) -> int:
        return self._replayer.steps

    def shortest(self, lead: Lead, budget: int) -> Trace | None:
        """None if it does not show again. Its last few episodes may pass the `budget`."""
        self._limit = self.steps + budget
        if not (first := self._shown_again(lead)):
            return None

        def replay(actions: Array) -> Trace:
            return self._replayer.play(first.seed, script_of(actions, self._space), lead.shows)

        shrinking = Shrinking(first, replay, self._space, self._rng)
        for _ in shrinking.tries():
            if self.steps >= self._limit:
                break
        return next((t for t in (shrinking.best, first) if self._shows_anew(lead, t)), None)

    def _shown_again(self, lead: Lead) -> Trace | None:
        """The shortest of the first few that do."""
        best: Trace | None = None
        for attempts in self._rounds(lead):
            for seed, choose in attempts:
                trace = self._replayer.play(seed, choose, lead.shows)
                if trace.is_shown and (not best or len(trace.actions) < len(best.actions)):
                    best = trace
                if self.steps >= self._limit:
                    return best
            if best:
                break
        return best

    def _rounds(self, lead: Lead) -> Iterator[Iterator[tuple[int, Chooser]]]:
        """The examples' own seeds come first, and then others."""
        own = [example.seed for example in lead.examples if example.seed >= 0]
        seeds = [*dict.fromkeys([*own, *range(_MOST_SEEDS)])]
        leaps = _LEAPS if not own or not self._space.are_listed else _LEAPS[:1]
        # An example with no seed needs a start near its own, so it is tried from every seed.
        examples = lead.examples if own else list(islice(cycle(lead.examples), _SEEDS))
        routes: dict[float, Chooser | None] = {}

        def attempts(batch: list[int], is_first: bool) -> Iterator[tuple[int, Chooser]]:
            for place, example in enumerate(examples):
                seed = example.seed if is_first and example.seed >= 0 else batch[place % len(batch)]
                yield seed, script_of(example.actions, self._space)
            for leap in leaps:
                if leap not in routes:
                    routes[leap] = self._routes.toward(lead.last_steps, leap)
                if route := routes[leap]:
                    most = _DETOUR * len(lead.examples[0].actions)
                    yield from ((seed, self._cut_short(route, most)) for seed in batch)

        for start in range(0, len(seeds), _SEEDS):
            yield attempts(seeds[start : start + _SEEDS], not start)

    def _cut_short(self, route: Chooser, most: int) -> Chooser:
        """It also stops at an action that is masked."""
        turns = islice(iter(int, 1), most)

        def choose(values: Array, allowed: Array | None) -> Any:
            action = None if next(turns, None) is None else route(values, allowed)
            return None if action is None else script_of(action[None], self._space)(values, allowed)

        return choose

    def _shows_anew(self, lead: Lead, trace: Trace) -> bool:
        """In a new instance if one can be made, since a used one may keep a state past `reset`."""
        script, environment = script_of(trace.actions, self._space), self._environment
        if environment.instances > 1:
            with suppress(VoxError), instances.new_one(environment.recipe) as new:
                return Replayer(environment, new).play(trace.seed, script, lead.shows).is_shown
        return self._replayer.play(trace.seed, script, lead.shows).is_shown
