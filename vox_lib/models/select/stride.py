"""`collect.stride: auto`: whether a long horizon's layers may be grouped."""

from vox_lib.data.experience import Experience
from vox_lib.envs.description import Spaces
from vox_lib.models.select.kind_of_state import Diagnosis
from vox_lib.models.select.too_many_states import moves_little, too_many_to_list


def needs_each_layer(steps: Experience, spaces: Spaces, is_dense: bool) -> bool:
    """Whether these few steps call for `layerwise`, which learns one layer at a time.

    With `is_dense` the settings allow no table, so only the network can group the layers.
    """
    if not spaces.actions.are_listed or not len(steps):
        return False
    diagnosis = Diagnosis.of(steps, spaces)
    if is_dense:
        return not too_many_to_list(diagnosis, stride=1)
    if diagnosis.kind is not None or moves_little(steps):
        return False
    # A mistake here costs hundreds of groups. So whole numbers that recur, as in a game with much
    # chance, are not taken for noisy views of each layer's own states.
    return not diagnosis.recurs or bool((steps.values() % 1).any())
