"""The table on planted bugs: VoX, Hypothesis's stateful testing and random play."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from benchmarks import crane, machining
from benchmarks.cells import Table
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import Result, Trial
from examples import lease, rover
from vox_lib.envs.making import GymEnv, make
from vox_lib.workspace.workspace import Workspace

_STEPS = 40_000
_LONGEST_HOLD = 20  # Hypothesis may hold a Box's action for so many steps, which gets it farther.
_SHRINKING_STEPS = 200_000  # For each bug that Hypothesis meets. It seldom needs as many.


class Task(NamedTuple):
    horizon: int
    fewest: dict[str, int]  # Actions, by a text that names the bug.
    seeds: int = 2
    wrappers: tuple[str, ...] = ()


_MACHINING = {
    name.replace("_litres=-", "_is_negative=True"): fewest
    for name, fewest in machining.SHORTEST.items()
}
TASKS = {
    "lease:Lease": Task(lease.HORIZON, lease.SHORTEST, 5),
    "rover:Rover": Task(rover.HORIZON, rover.SHORTEST, 5),
    "machining:MachiningCentre": Task(machining.HORIZON, _MACHINING, 2, ("tasks:TankCheck",)),
    "crane:GantryCrane": Task(crane.HORIZON, crane.SHORTEST),
}


def bugs(ledger: Ledger) -> Table:
    rows = [["simulator", "bug", "fewest actions", "VoX", "Hypothesis", "random play"]]
    for name, task in TASKS.items():
        changes = {"env.id": name, "horizon": task.horizon, "env.wrappers": [*task.wrappers]}
        own = changes | {"collect.max_steps": _STEPS, "rollouts.on_error": "drop"}
        seeds = range(FIRST_SEED, FIRST_SEED + task.seeds)
        found = [ledger.over_seeds("lock", task.seeds, own)] + [
            [ledger.get(Trial("lock", seed, changes, False, method, _STEPS)) for seed in seeds]
            for method in ("by_hypothesis", "at_random")
        ]
        for bug, fewest in task.fewest.items():
            cells = ["; ".join(_cell(result, bug) for result in results) for results in found]
            rows.append([name.partition(":")[0], f"`{bug}`", str(fewest), *cells])
    return rows


def _cell(result: Result, bug: str) -> str:
    listed = [item for item in result.get("found", ()) if bug in item["label"]]
    return " and ".join(f"{item['first_step']:,} ({item['actions']})" for item in listed) or "-"


class _OutOfSteps(BaseException):
    """Hypothesis takes any Exception for a failure of the test."""


class _Watched:
    """The environment, with the first step at which each planted bug showed."""

    def __init__(self, workspace: Workspace, most: int) -> None:
        self.env: GymEnv = make(workspace.settings.env)
        self.horizon, self._most = workspace.settings.horizon, most
        self._bugs = TASKS[workspace.settings.env.id].fewest
        self.found: dict[str, Result] = {}
        self.steps = self._layer = 0
        self.is_over = True

    def reset(self, seed: int) -> None:
        self.env.reset(seed=seed)
        self._layer, self.is_over = 0, False

    def step(self, action: Any) -> list[str]:
        """The bugs that it shows."""
        if self.steps == self._most:
            raise _OutOfSteps
        self.steps, self._layer = self.steps + 1, self._layer + 1
        try:
            *_, terminated, truncated, info = self.env.step(action)
            text = " ".join(f"{key}={value}" for key, value in info.items())
        except Exception as error:
            text, terminated, truncated = str(error), True, False
        self.is_over = terminated or truncated or self._layer == self.horizon
        shown = [bug for bug in self._bugs if bug in text]
        for bug in shown:
            first = {"label": bug, "first_step": self.steps, "actions": self._layer}
            entry = self.found.setdefault(bug, first)
            entry["actions"] = min(entry["actions"], self._layer)
        return shown


def at_random(workspace: Workspace, steps: int) -> Result:
    """Its reproducer is the shortest episode that showed the bug."""
    watched, rng = _Watched(workspace, steps), np.random.default_rng(workspace.settings.seed)
    watched.env.action_space.seed(workspace.settings.seed)
    with suppress(_OutOfSteps):
        while True:
            watched.reset(int(rng.integers(2**31)))
            while not watched.is_over:
                watched.step(watched.env.action_space.sample())
    return {"found": [*watched.found.values()]}


def by_hypothesis(workspace: Workspace, steps: int) -> Result:
    """One search meets the bugs. For each, the same search then fails at it, and shrinks."""
    watched = _Watched(workspace, steps)
    _search(watched, workspace.settings.seed, None)
    for bug, entry in watched.found.items():
        again = _Watched(workspace, steps + _SHRINKING_STEPS)
        _search(again, workspace.settings.seed, bug)
        entry["actions"] = min(entry["actions"], again.found.get(bug, entry)["actions"])
    return {"found": [*watched.found.values()]}


def _search(watched: _Watched, seed: int, failing: str | None) -> None:
    """Each listed action is a rule of its own, so that Hypothesis tries them in swarms."""
    import hypothesis
    from hypothesis import stateful, strategies
    from hypothesis.extra.numpy import arrays

    def take(action: Any, hold: int = 1) -> None:
        for _ in range(hold):
            assert watched.is_over or failing not in watched.step(action)

    def named(name: str, call: Callable[..., None], **drawn: Any) -> Any:
        call.__name__ = name
        rule: Any = stateful.rule
        return rule(**drawn)(call)

    def taking(action: int) -> Callable[..., None]:
        return lambda self: take(action)

    space, start = watched.env.action_space, stateful.initialize(seed=strategies.integers(0, 2**31))
    rules = {"start": start(lambda self, seed: watched.reset(seed))}
    if isinstance(space, gym.spaces.Discrete):
        rules |= {f"take_{a}": named(f"take_{a}", taking(a)) for a in range(space.n)}
    else:
        actions = arrays(np.float32, space.shape or (), elements=strategies.floats(-1, 1, width=32))
        drawn = {"action": actions, "hold": strategies.integers(1, _LONGEST_HOLD)}
        rules["hold"] = named("hold", lambda self, action, hold: take(action, hold), **drawn)
    machine = type("Machine", (stateful.RuleBasedStateMachine,), rules)
    most_rules = watched.horizon if "hold" not in rules else watched.horizon // 4
    settings = hypothesis.settings(
        max_examples=10**9,
        stateful_step_count=most_rules,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    # Hypothesis may take the episode that the last step cut short for a flaky one.
    with suppress(_OutOfSteps, AssertionError, hypothesis.errors.FlakyStrategyDefinition):
        stateful.run_state_machine_as_test(hypothesis.seed(seed)(machine), settings=settings)
