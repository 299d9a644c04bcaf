"""collect@h: roll in by the cover for layer h, try an action there, and keep the whole episode."""

import numpy as np

from vox_lib.artifacts.episode_format import encode_transitions, with_given
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.sighting_format import encode_tally
from vox_lib.envs.inspection import TRUNCATES, truncation_notice
from vox_lib.models.collection import FIRST_LOOKAHEAD, Collection, CollectionConfig
from vox_lib.models.interface import part
from vox_lib.models.select.choice import select_model
from vox_lib.models.select.evidence import GrowingEvidence, states_are_endless, states_recur
from vox_lib.models.stored import roll_in_cover
from vox_lib.project import ram
from vox_lib.rollouts.scores import Scores
from vox_lib.workspace.given_episodes import given_episodes
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_FIRST_EPISODES = 8  # Played before anything is known, to see what kind of task it is.
_FIRST_STEPS = 2000  # About the most that those take, since a long stride makes each long.
_START_LOOKAHEAD = 4  # Steps of an episode that is played to see its start, and what is near that.


def run(workspace: Workspace, layer: int) -> str:
    store, name = workspace.store, workspace.store.name("transitions", layer)
    provenance = workspace.provenance(name)
    if not store.has_group_before(layer):
        given, left_out = given_episodes(workspace)
        with store.being_given(given):
            content, summary = _collected(workspace, layer)
        content = with_given(content, given, left_out)
        summary += f", beside {steps:,} given" if (steps := len(given.experience)) else ""
    else:
        content, summary = _collected(workspace, layer)
    store.write(provenance, Content(content.arrays | encode_tally(workspace.tally), content.attrs))
    bests = [a["best_return"] for a in (*store.before(name), content.attrs) if "best_return" in a]
    return f"{summary}; best episode so far {max(bests):.4g}" if bests else summary


def _collected(workspace: Workspace, layer: int) -> tuple[Content, str]:
    store, name = workspace.store, workspace.store.name("transitions", layer)
    rng = workspace.rng(Stream.COLLECT, name.layer)
    context, scores = workspace.context(name), Scores(store.description.horizon)
    collector = workspace.collector(rng, context.allowance, scores)
    cover, spaces = roll_in_cover(store, layer), store.description.environment.spaces
    known = np.zeros(0, dtype="<u8")
    if states_recur(store, layer):  # Readers then keep only the new observations in memory.
        known = store.experience(layer - 1).keys
    room = ram.room(spaces, store.description.bytes_per_observation, len(known))
    config = _config(workspace, layer)
    collection = Collection(collector, cover, config, spaces, context, rng, room=room)
    if store.extension:
        _ = context["max_steps"]  # The total decides whether the group is idle.
    collector.expects(episodes=config.episodes)
    model = _play(workspace, collection)
    _notice_truncation(workspace, collection)

    recording, (data, rewards) = collection.recording(), collection.rows()
    attrs = {"spaces": spaces.to_dict(), **context.record(collector), **scores.summary}
    attrs |= workspace.loaded_late(name, collector.loads) | ({"model": model} if model else {})
    attrs |= {"memory": ram.available()} if collection.lacked_room else {}
    content = encode_transitions(data, rewards, collection.roll_in, recording, known, attrs)
    summary = f"{collector.episodes:,} episodes, {collector.steps:,} steps"
    if collector.faults:
        summary += f", {len(collector.faults):,} dropped"
        if not any(earlier.get("dropped") for earlier in store.before(name)):
            workspace.say(f"Notice: an episode was dropped. {collector.faults[0]}")
    if collection.lacked_room and collector.cut:
        if not any(ram.ran_out(earlier) for earlier in store.before(name)):
            workspace.say(f"Notice: {ram.stop_notice(attrs['memory'], layer)}")
        return content, f"{summary}, cut for lack of memory"
    return content, f"{summary}, cut by the cap" if collector.cut else summary


def _config(workspace: Workspace, layer: int) -> CollectionConfig:
    settings, about = workspace.settings.collect, workspace.store.description
    episodes = None if settings.episodes == "auto" else settings.episodes
    if workspace.store.extension and states_are_endless(workspace.store, layer):
        episodes = None  # It plays on to its total.
    auto_lookahead = 0 if episodes else None
    lookahead = auto_lookahead if settings.lookahead == "auto" else settings.lookahead
    last, horizon = layer + about.stride - 1, about.horizon
    return CollectionConfig(layer, last, horizon, episodes, lookahead, settings.balance)


def _play(workspace: Workspace, collection: Collection) -> str:
    """Returns the model that steered the last episodes, if one did."""
    config, model = collection.config, ""
    is_endless = states_are_endless(workspace.store, config.first)
    if is_endless:
        collection.share_the_cap()
    if not collection.collector.affordable(1, 1 if is_endless else config.last):
        return model
    if config.episodes and not config.lookahead and config.stride == 1:
        # The paper's own sampling, which leaves a model nothing to decide.
        collection.play(collection.collector.allot(collection.cover, config.episodes))
        return model
    evidence, done = GrowingEvidence(workspace.store, collection), False
    if config.first == 1 and not evidence.settled:
        ahead = FIRST_LOOKAHEAD if config.lookahead is None else config.lookahead
        count = int(np.clip(_FIRST_STEPS // config.last, 1, _FIRST_EPISODES))
        collection.play(collection.allot(count), min(ahead, FIRST_LOOKAHEAD))
        if count := min(evidence.starts_wanted(), _FIRST_STEPS // config.last):
            collection.play(collection.allot(count), min(ahead, _START_LOOKAHEAD))
    while collection.is_open and not done:
        model = select_model(evidence.current())
        done = part(model, "collect").collect(workspace, collection, evidence)
    return model


def _notice_truncation(workspace: Workspace, collection: Collection) -> None:
    config, cuts = collection.config, [batch.truncations for batch in collection.batches]
    steps = np.concatenate([np.zeros(0, dtype=int), *cuts])
    if any(notice.startswith(TRUNCATES) for notice in workspace.store.description.notices):
        return
    if len(early := steps[(steps >= config.first) & (steps < config.horizon)]):
        workspace.say(f"Notice: {truncation_notice(early.min(), config.horizon)}")
