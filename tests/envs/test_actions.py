"""Actions that are not listed: their rows, their masks and their codes."""

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st

from vox_lib.envs import masks
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.envs.observations import fitting_layout
from vox_lib.errors import VoxError
from vox_lib.models.network.action_codes import RowCodes


@st.composite
def boxes(draw):
    low, span = draw(st.integers(-1000, 1000)), draw(st.sampled_from([0, 1, 7, 10**6]))
    dtype = draw(st.sampled_from([np.float32, np.float64, np.int32]))
    return spaces.Box(low, low + span, draw(st.sampled_from([(), (0,), (2,), (2, 3)])), dtype)


PARTS = st.one_of(
    boxes(),
    st.builds(spaces.Discrete, st.integers(1, 9), start=st.integers(-3, 3)),
    st.sampled_from([spaces.MultiBinary(13), spaces.MultiDiscrete([2, 5], start=[1, -1])]),
)


@given(st.lists(PARTS, max_size=3), st.booleans())
def test_any_mix_plays_within_its_space_and_survives_its_code(parts, has_keys):
    parts = [*parts, spaces.Box(-1, 3, (1,))]
    space = spaces.Dict(dict(zip("dcba", parts, strict=False))) if has_keys else spaces.Tuple(parts)
    actions, rng = Actions.of(space, None), np.random.default_rng(0)
    codes, rows = RowCodes(actions), actions.drawn(20, None, rng)
    assert codes.rows(codes(rows)) == pytest.approx(rows, rel=1e-4, abs=1e-3)
    for row in [*rows, *codes.rows(3 * rng.normal(size=(20, codes.size)))]:
        assert space.contains(actions.single(row))


def test_wide_bounds_leave_room_for_small_actions():
    codes = RowCodes(Actions.of(spaces.Box(-1000, 1000, (1,)), None))
    assert codes(np.c_[[-1000, 0, 1]])[:, 0] == pytest.approx([-1, 0, 0.116], abs=1e-3)


def test_a_mask_is_for_the_discrete_parts():
    space = spaces.Tuple((spaces.Discrete(2), spaces.Box(0, 1), spaces.Discrete(3, start=5)))
    task = Spaces(fitting_layout(spaces.Discrete(1), []), Actions.of(space, None), masks=True)
    allowed = masks.allowed((np.array([0, 1]), None, np.array([1, 0, 1])), task)
    assert allowed.tolist() == masks.allowed([0, 1, 1, 0, 1], task).tolist()
    rows = task.actions.drawn(50, np.tile(allowed, (50, 1)), np.random.default_rng(0))
    assert (set(rows[:, 0]), set(rows[:, 2])) == ({1}, {5, 7})
    assert not masks.allowed([0, 0, 1, 1, 1], task).any()
    with pytest.raises(VoxError, match="6 entries.*5 values in the action's discrete parts"):
        masks.allowed([1] * 6, task)


def test_only_a_space_with_no_box_and_few_actions_is_listed():
    many = spaces.MultiBinary(13)
    cases = spaces.MultiBinary(12), many, spaces.Box(0, 1)
    assert [Actions.of(space, None).are_listed for space in cases] == [True, False, False]
    with pytest.raises(VoxError, match="8,192 actions.*limit is 4,096.*action_bins=auto"):
        Actions.of(many, 5)
