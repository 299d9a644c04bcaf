"""evaluate: the plan's returns and warnings, the findings, the cost, and alpha where known."""

import json
from functools import partial
from typing import Any

import numpy as np

from vox_lib.algorithms.budget import guaranteed_alpha
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import COVERAGE, METRICS, PROGRESS, Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.envs.making import has_native_vector
from vox_lib.evaluation import table_check
from vox_lib.evaluation.cover_reach import cover_reach, play_cover
from vox_lib.evaluation.coverage import CarriedReach, Measure, can_carry, coverage, sampled_reach
from vox_lib.evaluation.states_reached import states_reached
from vox_lib.evaluation.truth import Dynamics, known_dynamics
from vox_lib.findings import listing, reproducer
from vox_lib.models.interface import Attrs, Plan, Prediction, part
from vox_lib.models.stored import last_model, newest_cover, read_cover, read_policy
from vox_lib.policies.protocol import sole
from vox_lib.report import pictures, progress
from vox_lib.report.page import number
from vox_lib.settings import schema
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.exploration import Exploration
from vox_lib.verdict.judge import judgement
from vox_lib.verdict.overview import COUNTS, exploration_of
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_CURVES = ("alpha", "alpha_error", "alpha_uniform", "alpha_theorem")
_MOST_SAMPLED_STEPS = 3_000_000  # For alpha: a few minutes of a plain Gymnasium environment.
# From this horizon on there is no alpha. Each layer's cover is followed from the start, so the time
# goes by the square of H, and is minutes here.
_TOO_LONG_FOR_ALPHA = 1000


def run(workspace: Workspace, layer: int) -> str:
    store, provenance = workspace.store, workspace.provenance(Name("evaluation"))
    exploration = exploration_of(store)
    found, judged = _assessed(workspace, exploration)
    metrics: dict[str, Any] = {"episodes": exploration.episodes, "steps": exploration.steps}
    metrics |= {"dropped": exploration.dropped} if exploration.dropped else {}
    metrics |= {"states": exploration.states, "finished": exploration.finished}
    metrics |= {"model": last_model(store), **found.metrics, "warnings": judged["warnings"]}
    arrays: dict[str, Array] = {}
    no_alpha = ""
    if found.measured and found.random:
        dynamics, no_alpha = _trusted_dynamics(workspace)
        arrays = _coverage(workspace, dynamics) if dynamics else {}
        played = play_cover(workspace), found.random.kept.experience
        reach = cover_reach(workspace, *played)
        metrics["cover_reach"] = reach.cover
        judged |= {"reach_of_cover": reach.cover_beside_random, "reach_of_random": reach.random}
        if "alpha" not in arrays or np.isnan(arrays["alpha"][-1]):
            arrays |= _within("spread", states_reached(*played, store.description.horizon))
        returns = {"planned": found.measured.returns, "random": found.random.returns}
        arrays |= _within("returns", returns)
    findings = listing.of_run(workspace, found.random.kept if found.random else None)
    metrics["findings"] = len(findings)
    listed, companions = reproducer.encode(findings, store.description.environment.spaces.actions)
    if found.measured:  # Last, since drawing closes an instance that may be the only one ever.
        arrays |= _pictures(workspace, found.measured.kept)
    if "alpha" in arrays:
        known = _CURVES if np.isfinite(arrays["alpha"][-1]) else ()
        metrics |= {key: arrays[key][-1].item() for key in (*known, *COUNTS)}
    information = [0.0, *(attrs["information"] for attrs in _learned(store))]
    companions |= {
        METRICS: json.dumps(metrics, indent=2).encode() + b"\n",
        COVERAGE: _table(arrays, information).encode(),
        PROGRESS: progress.table(store, exploration.rows, exploration.summary.generalises).encode(),
    }
    attrs = metrics | judged | listed.attrs | ({"no_alpha": no_alpha} if no_alpha else {})
    store.write(provenance, Content(arrays | listed.arrays, attrs), companions)
    if no_alpha:
        workspace.say(f"Notice: {no_alpha}")
    shown = [f"{key} {number(metrics[key])}" for key in ("return", "alpha") if key in metrics]
    return ", ".join([*shown, f"{metrics['episodes']:,} episodes"])


def _learned(store: Store) -> list[dict[str, Any]]:
    """For each layer, the attributes of its features."""
    layers = range(1, store.description.horizon + 1)
    return [store.attrs(store.name("features", h)) for h in layers]


def _assessed(workspace: Workspace, exploration: Exploration) -> tuple[Assessment, Attrs]:
    store = workspace.store
    planned = store.attrs(Name("policy"))
    predicted = Prediction(planned["return_predicted"], planned["prediction_error"])
    plan = Plan(read_policy(store), lambda: predicted, store.extra_steps())
    planning = schema.PlanSettings(**planned["settings"]["plan"])
    found = Assessment.of(workspace, plan, None, exploration, planning)
    layout = store.description.environment.spaces.observations
    return found, judgement(found, exploration, layout, planning)


def _trusted_dynamics(workspace: Workspace) -> tuple[Dynamics | None, str]:
    """The dynamics, if they are known; or the reason why they give no alpha."""
    store, about = workspace.store, workspace.store.description
    dynamics = known_dynamics(about.environment, about.horizon)
    if dynamics and about.horizon >= _TOO_LONG_FOR_ALPHA:
        return None, f"There is no alpha, since it is measured only below H={_TOO_LONG_FOR_ALPHA}."
    if dynamics is None or not dynamics.is_claimed:
        return dynamics, ""
    stored = table_check.Steps.stored(dynamics, store.experience(about.horizon))
    steps = stored or table_check.Steps.played(
        workspace.collector(workspace.rng(Stream.TABLE_CHECK)),
        read_cover(store, about.horizon + 1),
        about.horizon,
    )
    if found := table_check.contradiction(dynamics, steps):
        return None, f"There is no alpha, since `step` does not follow the table `P`: {found}."
    return dynamics, ""


def _coverage(workspace: Workspace, dynamics: Dynamics) -> dict[str, Array]:
    store, settings = workspace.store, workspace.settings.evaluate
    environment, horizon = store.description.environment, store.description.horizon
    measure: Measure
    count: float = settings.episodes
    if can_carry(dynamics, read_cover(store, horizon + 1).policies):
        measure = CarriedReach(dynamics, settings.episodes, partial(workspace.rng, Stream.LOOKS))
        count = np.inf if dynamics.plain else count
    else:
        sizes = [store.attrs(store.name("spanner", h + 1))["policy_count"] for h in range(horizon)]
        steps = settings.episodes * np.arange(horizon) @ sizes
        if steps > _MOST_SAMPLED_STEPS and not has_native_vector(environment):
            workspace.say(
                f"Notice: alpha would take {steps:,} steps to measure, and is left out. "
                "Lower evaluate.episodes to have it."
            )
            return {}
        collector = workspace.collector(workspace.rng(Stream.SAMPLED_REACH))
        measure = partial(sampled_reach, collector, len(dynamics.initial), settings.episodes)
    found = coverage(dynamics, partial(newest_cover, store), measure, count, settings.floor)
    dims = [max(attrs["dim"], 1) for attrs in _learned(store)]
    theorem = [guaranteed_alpha(environment.spaces.actions.count, dim) for dim in (dims[0], *dims)]
    return vars(found) | {
        "alpha_theorem": np.array(theorem),
        "grid": np.array(dynamics.grid, dtype=int),
    }


def _pictures(workspace: Workspace, planned: Recording) -> dict[str, Array]:
    """Of the policy's episode, of the states that were the hardest to reach, and of any anchors."""
    store, about, rng = workspace.store, workspace.store.description, workspace.rng(Stream.LOOKS, 0)
    film = pictures.film(about.environment, sole(read_policy(store)), planned, about.horizon, rng)
    summary = part(last_model(store), "summary")
    recording, depths = summary.hardest_steps(store)
    drawn = pictures.pictures(about.environment, recording, list(depths), rng) if depths else {}
    arrays = _within("film", film) | _within("pictures", dict(enumerate(drawn.values())))
    if anchors := summary.anchors(store).tolist():
        aims = pictures.pictures(about.environment, store.recording(about.horizon), anchors, rng)
        arrays |= _within("anchors", dict(enumerate(aims.values())))
    return arrays | ({"picture_steps": np.array([depths[step] for step in drawn])} if drawn else {})


def _within(group: str, arrays: dict[Any, Array]) -> dict[str, Array]:
    return {f"{group}/{name}": array for name, array in arrays.items()}


def _table(arrays: dict[str, Array], information: list[float]) -> str:
    """One row per layer for `dvc plots`. A cell is empty where alpha is not known."""
    lines = [",".join(["layer", *_CURVES, "information"])]
    for index, nats in enumerate(information):
        values = [arrays[key][index] if key in arrays else np.nan for key in _CURVES]
        cells = ["" if np.isnan(value) else f"{value:.6g}" for value in values]
        lines.append(",".join([str(index + 1), *cells, f"{nats:.6g}"]))
    return "\n".join(lines) + "\n"
