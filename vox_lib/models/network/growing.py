"""A network to go on training: the last group's, or a new one, with inputs for the newest steps."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Experience
from vox_lib.envs.description import Spaces
from vox_lib.models.network.checkpoint import Checkpoint, Shape
from vox_lib.models.network.hyperparameters import Hyperparameters
from vox_lib.models.network.inputs import Inputs, images_in
from vox_lib.models.select.history import helpful_history
from vox_lib.user_code.importing import module_of

_SAMPLE = 2048  # Visits, which give a scale to within a few percent.
_MOST_NUMBERS = 10_000_000  # Of observations in memory at once.


def history_for(setting: int | str, experience: Experience, earlier: Checkpoint | None) -> int:
    """Under `auto` it only grows: a policy with history makes episodes that hide its use."""
    if isinstance(setting, int):
        return setting
    return max(helpful_history(experience), earlier.shape.history if earlier else 0)


def new_network(
    experience: Experience, spaces: Spaces, shape: Shape, features: Mapping[str, Any], horizon: int
) -> Checkpoint:
    """Its weights are drawn when it is first built. `features` has that section's settings."""
    layout, kind = spaces.observations, features.get("kind", "auto")
    if module_of(kind):
        only_field = layout.fields[0][0]["shape"] if len(layout.fields) == 1 else []
        shape = replace(shape, module=kind, module_shape=tuple(only_field or [layout.size]))
        inputs = Inputs.of_every_column(layout)
    else:
        shape = replace(shape, images=images_in(layout, _sample(experience, spaces), kind))
        inputs = Inputs.blank()
    values = Hyperparameters.for_task(horizon, shape.images, not spaces.actions.are_listed)
    return grown(
        Checkpoint(shape, inputs, spaces.actions, values.set_by(features)), experience, spaces, 0
    )


def grown(
    network: Checkpoint,
    experience: Experience,
    spaces: Spaces,
    known: int,
    with_others: Callable[[Array], Array] = lambda rows: rows,
) -> Checkpoint:
    """It has inputs for the first `known` of the distinct observations already.

    `with_others` adds any observations that training makes up from stored ones.
    """
    inputs, layout, images = network.inputs, spaces.observations, network.shape.images
    is_all_images = sum(image.columns.stop - image.start for image in images) == layout.size
    last = known if network.shape.module or is_all_images else len(experience.keys)
    at_once = max(_MOST_NUMBERS // layout.size, 1)
    for start in range(known, last, at_once):
        new = experience.values(slice(start, start + at_once))
        inputs = inputs.extended(layout, images, with_others(new))
    sample = with_others(_sample(experience, spaces))
    return replace(network, inputs=inputs.scaled_to(sample, images))


def _sample(experience: Experience, spaces: Spaces) -> Array:
    if not len(experience.visits):
        return np.zeros((1, spaces.observations.size), spaces.observations.dtype)
    count = min(_SAMPLE, max(_MOST_NUMBERS // spaces.observations.size, 1))
    # Not evenly spaced, which could meet every episode at the same layer.
    visits = np.random.default_rng(0).integers(len(experience.visits), size=count)
    return experience.values(experience.visits[visits])
