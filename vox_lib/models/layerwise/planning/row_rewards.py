"""A reward on each layer's stored rows."""

from collections.abc import Callable

import numpy as np

from vox_lib.artifacts.old_formats.format_1_rewards import BorrowedRewards
from vox_lib.artifacts.store import Store
from vox_lib.cells.cell_steps import cell_steps_in
from vox_lib.cells.partitions import Exact
from vox_lib.data.arrays import Array, Transitions
from vox_lib.models.layerwise.features_format import borrowed_places, learned_rows, stored_layers
from vox_lib.models.reward_model import environment_rewards
from vox_lib.models.rewards import Reward, finite, paid


def by_row(store: Store, last: int, reward: Reward | None) -> Callable[[int], tuple[Array, Array]]:
    """A function from h to the rewards and episode endings of layer h's `mended` rows."""
    spaces, layers = store.description.environment.spaces, stored_layers(store, last)
    uses_stored_rewards = not reward
    with_borrowed = None
    if uses_stored_rewards and any(layer.borrowed for layer in layers):
        with_borrowed = _borrowed_reward_model(store, last)

    def at(h: int) -> tuple[Array, Array]:
        data = learned_rows(store, h)
        amounts = paid(reward, spaces, h, data) if reward else finite(store.rewards(h), h)
        if with_borrowed and len(amounts) < len(data):
            amounts = with_borrowed(h, amounts, data)
        if h == last or layers[h].mending is None:
            return amounts, data.next_observations.ended
        recording = store.recording(h + 1, only=True)
        experience = recording.experience
        steps = np.flatnonzero(experience.layers == h)
        if reward:
            more = paid(reward, spaces, h, experience.rows(steps))
        else:
            more = finite(recording.rewards[steps], h)
        return np.r_[amounts, more], np.r_[data.next_observations.ended, experience.ends[steps]]

    return at


def _borrowed_reward_model(store: Store, last: int) -> Callable[[int, Array, Transitions], Array]:
    """Extends a layer's own rewards to the rows that it borrowed."""
    if store.format_version == 1:
        lent = BorrowedRewards()
        for h in range(1, last + 1):
            lent.note(store.transitions(h), finite(store.rewards(h), h))
        return lambda layer, own, data: lent.extend(own, data)
    recording, count = store.recording(last), store.description.environment.spaces.actions.count
    kinds = cell_steps_in(recording.experience, Exact(), count).outcomes
    rewards = environment_rewards(recording, kinds, last)

    def extend(layer: int, own: Array, data: Transitions) -> Array:
        steps = borrowed_places(store, layer)
        return np.append(own, np.where(steps < 0, 0.0, rewards.at(layer)[kinds[steps]]))

    return extend
