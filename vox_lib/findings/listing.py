"""A run's findings, and the answer to `find`."""

from dataclasses import replace

import numpy as np

from vox_lib.artifacts import sighting_format
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.envs.signs import ERROR
from vox_lib.findings import signs
from vox_lib.findings.endings import endings
from vox_lib.findings.lead import KINDS, Lead
from vox_lib.findings.matches import Where, match
from vox_lib.findings.reproducer import Reproducer
from vox_lib.rollouts.sightings import Tally
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_MOST = 30  # Nobody reads a longer list, and each has less of the budget.
_LEAST_BUDGET = 2000  # Steps: a hundred tries of a short reproducer, however small the run.


def of_run(workspace: Workspace, random: Recording | None) -> list[Reproducer]:
    """The evaluation's own episodes, in `workspace.tally`, add their errors and nothing else."""
    store, about = workspace.store, workspace.store.description
    tally, stored = _tally(store), store.recording(about.horizon)
    flags, explained = signs.flags(tally)
    late = {sign: seen for sign, seen in workspace.tally.sightings.items() if sign[0] == ERROR}
    tally.include(Tally(sightings=late))
    leads = signs.errors(tally, stored.experience, about.horizon) + flags
    own, played = store.own_recording(), _played(store)[len(store.given.experience) :]
    leads += endings(own, played, about.environment.spaces.observations, flags, explained, random)
    leads.sort(key=lambda lead: (KINDS.index(lead.kind), lead.count, lead.first_step))
    return _reproduced(workspace, leads[:_MOST])


def matching(workspace: Workspace, where: Where) -> Reproducer | None:
    store, about = workspace.store, workspace.store.description
    layout = about.environment.spaces.observations
    lead = match(where, store.recording(about.horizon), _played(store), layout)
    return _reproduced(workspace, [lead])[0] if lead else None


def _reproduced(workspace: Workspace, leads: list[Lead]) -> list[Reproducer]:
    """They share a budget of as many steps as the run's episodes have."""
    if not (leads and workspace.settings.evaluate.episodes):
        return [_as_met(lead, None) for lead in leads]
    from vox_lib.findings.search import Search  # scipy takes a while to load.

    about, found = workspace.store.description, []
    stored = workspace.store.experience(about.horizon)
    search = Search(about.environment, stored, workspace.rng(Stream.SHORTENING))
    for place, lead in enumerate(leads):
        workspace.show("shortening the findings", place / len(leads))
        left = max(len(stored), _LEAST_BUDGET) - search.steps
        trace = search.shortest(lead, left // (len(leads) - place))
        met = _as_met(lead, trace is not None)
        found.append(replace(met, seed=trace.seed, actions=trace.actions) if trace else met)
    return found


def _as_met(lead: Lead, repeats: bool | None) -> Reproducer:
    """A vector form's episode has no seed of its own, and gets 0."""
    seed, actions, _ = lead.examples[0]
    counts = lead.count, lead.first_step
    return Reproducer(lead.kind, lead.label, *counts, max(seed, 0), actions, repeats, lead.sign)


def _tally(store: Store) -> Tally:
    tally = Tally()
    for name in store.chain[: store.chain.index(Name("evaluation"))]:
        content = store.read(name, (sighting_format.GROUP,))
        tally.include(sighting_format.decode_tally(content.arrays, content.attrs))
    return tally


def _played(store: Store) -> Array:
    """For each stored step, about how many the run had played by then. A given one has 0."""
    parts, before = [np.zeros(len(store.given.experience), int)], 0
    for name in store.chain[: store.chain.index(Name("policy"))]:
        if name.kind == "transitions":
            steps = store.read(name, ("episodes/lengths",)).arrays["episodes/lengths"]
            parts.append(before + 1 + np.arange(steps.sum(dtype=int)))
        before += store.attrs(name).get("steps", 0)
    return np.concatenate(parts)
