"""collect@h: roll in by the cover for layer h, act uniformly, and keep (x_h, a_h, x_(h+1))."""

from vox_lib.arrays import Transitions
from vox_lib.artifacts.layer_formats import encode_transitions
from vox_lib.artifacts.names import Name
from vox_lib.pipeline.workspace import Workspace
from vox_lib.rollouts.chunks import Script


def run(workspace: Workspace, layer: int) -> str:
    settings, store = workspace.settings.collect, workspace.store
    provenance = workspace.provenance(Name("transitions", layer))
    cover, player = store.cover(layer), workspace.player(workspace.rng("collect", layer))
    roll_in = player.allot(cover, settings.episodes)
    script = Script(
        layer, record=(layer, layer + 1), balance_at=layer if settings.balance else None
    )
    played = player.play(cover.policies, roll_in, script)
    data = Transitions(
        played.observations[layer], played.actions[layer], played.observations[layer + 1]
    )
    horizon = store.description.horizon
    if layer < horizon and (played.truncations == layer).any():
        workspace.say(
            f"Notice: the environment truncates episodes after {layer} steps, but horizon is "
            f"{horizon}. They count as ended. Raise its time limit, or lower horizon."
        )
    content = encode_transitions(
        data,
        played.rewards[:, -1],
        roll_in,
        spaces=store.description.environment.spaces.to_dict(),
        episodes=player.episodes,
        steps=player.steps,
    )
    store.write(provenance, content)
    return f"{player.episodes:,} episodes"
