"""collect@h: roll in by the cover for layer h, try an action there, and keep the whole episode."""

import numpy as np

from vox_lib.artifacts.episode_format import encode_transitions
from vox_lib.artifacts.names import Name
from vox_lib.collecting.layered import collect_layer
from vox_lib.collecting.pooled import FIRST_LOOKAHEAD, PooledCollector
from vox_lib.collecting.session import Brief, Session
from vox_lib.experience import Experience
from vox_lib.workspace.circumstances import Circumstances
from vox_lib.workspace.precedent import precedent_for
from vox_lib.workspace.workspace import Workspace

_FIRST_EPISODES = 8  # Played before anything is known, to see what kind of task it is.


def run(workspace: Workspace, layer: int) -> str:
    store, name, rng = workspace.store, Name("transitions", layer), workspace.rng("collect", layer)
    provenance, given = workspace.provenance(name), workspace.circumstances(name)
    player, spaces = workspace.player(rng, given.allowance), store.description.environment.spaces
    session = Session(player, store.cover(layer), _brief(workspace, layer), spaces, rng)
    _play(workspace, session, given)
    _notice_truncation(workspace, session)

    recording, (data, rewards) = session.recording(), session.rows()
    repeats = layer > 1 and store.shares_cells(layer - 1)
    known = store.experience(layer - 1).keys if repeats else np.zeros(0, dtype="<u8")
    attrs = {"spaces": spaces.to_dict(), **given.record(player)}
    store.write(
        provenance, encode_transitions(data, rewards, session.roll_in, recording, known, attrs)
    )
    return f"{player.episodes:,} episodes, {player.steps:,} steps" + ", cut by the cap" * player.cut


def _brief(workspace: Workspace, layer: int) -> Brief:
    settings = workspace.settings.collect
    episodes = None if settings.episodes == "auto" else settings.episodes
    lookahead = settings.lookahead if settings.lookahead != "auto" else 0 if episodes else None
    last, horizon = layer + settings.stride - 1, workspace.store.description.horizon
    return Brief(layer, last, horizon, episodes, lookahead, settings.balance)


def _play(workspace: Workspace, session: Session, given: Circumstances) -> None:
    store, brief, layer = workspace.store, session.brief, session.brief.first
    if not session.player.affordable(1, brief.last):
        return
    if brief.episodes and not brief.lookahead and brief.stride == 1:
        session.play(session.player.allot(session.cover, brief.episodes))
        return
    earlier: Experience | None = None
    if layer == 1:
        ahead = FIRST_LOOKAHEAD if brief.lookahead is None else brief.lookahead
        session.play(session.allot(_FIRST_EPISODES), min(ahead, FIRST_LOOKAHEAD))
        earlier = session.recording().experience
    elif store.shares_cells(layer - 1):
        earlier = store.experience(layer - 1)
    if earlier is None or not PooledCollector(session, earlier, given).run():
        last = store.attrs(Name("transitions", layer - 1))["episodes"] if layer > 1 else 0
        lent, precedent = store.lent_rows(layer)[0], precedent_for(store, layer)
        collect_layer(session, lent, precedent, last, given["steered"])


def _notice_truncation(workspace: Workspace, session: Session) -> None:
    brief, cuts = session.brief, [part.truncations for part in session.batches]
    steps = np.concatenate([np.zeros(0, dtype=int), *cuts])
    if any("truncates" in notice for notice in workspace.store.description.notices):
        return
    if len(early := steps[(steps >= brief.first) & (steps < brief.horizon)]):
        workspace.say(
            f"Notice: the environment truncates episodes after {early.min()} steps, but horizon is "
            f"{brief.horizon}. They count as ended. Raise its time limit, or lower horizon."
        )
