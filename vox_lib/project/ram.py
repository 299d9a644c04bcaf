"""The memory that a run needs: refusing one that cannot fit, and stopping one in time."""

import ctypes
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Settings, network_steps

_WORKING_COPIES = 12  # Of a layer's observations, in double precision, while features are learned.
_AUTO_EPISODES, _AUTO_NUMBERS = 4000, 20_000_000  # About the most that `auto` gives a layer.
# Rough allowances. Too high, they refuse a run that would fit; too low, they let one run out.
_AUTO_DIM = 16  # Stands in for d, which `auto` chooses only once it has data.
_EVALUATION_DISCOUNT = 8  # Evaluation learns nothing, so its episodes need fewer working copies.
_BASE_BYTES = 400_000_000  # For the interpreter and the libraries.
_INDEX_BYTES = 150  # For each step: its digest, action and reward, and the indices into them.
_HELD_COPIES = 2  # Of every stored observation: the one that is held, and one that is worked on.
_WRITING_COPIES = 3  # More, of a group's own observations as whole rows, to write its file.


def rows_per_layer(settings: Settings, spaces: Spaces) -> int:
    if settings.collect.episodes == "auto":
        return min(_AUTO_EPISODES, _AUTO_NUMBERS // spaces.observations.size + 1)
    return settings.collect.episodes


def sure_steps(settings: Settings, spaces: Spaces) -> int:
    """Those that the run must hold. Only the network plays all that it is given."""
    is_network = settings.forced_model == "network" or not spaces.actions.are_listed
    if not is_network or settings.collect.episodes != "auto":
        return 0
    collect = settings.collect
    return max([network_steps(collect.max_steps, settings.horizon), *collect.extend_to])


def estimate(settings: Settings, spaces: Spaces, per_observation: int, steps: int) -> int:
    """Peak bytes, roughly, if each of `steps` finds a new observation of so many bytes."""
    held, written = _bytes_per_step(spaces, per_observation)
    of_a_group = min(max(steps * settings.stride // settings.horizon, settings.horizon), steps)
    stored = steps * held + of_a_group * written
    # The network works on small batches, and never on a whole layer.
    working = 0 if sure_steps(settings, spaces) else _for_layers(settings, spaces)
    return _BASE_BYTES + max(stored, working)


def _for_layers(settings: Settings, spaces: Spaces) -> int:
    """One layer's working copies, and what is kept of every layer."""
    episodes = rows_per_layer(settings, spaces)
    played = [episodes, settings.evaluate.episodes // _EVALUATION_DISCOUNT]
    played += [settings.spanner.psdp_episodes] * (settings.spanner.lin_opt == "psdp")
    played += [settings.spanner.estvec_episodes] * (settings.spanner.lin_est == "estvec")
    played += [settings.plan.episodes] * (settings.plan.method == "psdp")
    dim = _AUTO_DIM if settings.features.dim == "auto" else settings.features.dim
    actions, groups = spaces.actions.mask_size, -(-settings.horizon // settings.stride)
    # These count float64 numbers, and their small factors are rough allowances too.
    per_episode = _WORKING_COPIES * spaces.observations.size + 4 * dim + 2 * groups + 200
    per_layer = 8 * episodes + 2 * dim * (16 * actions + 2 * dim)
    return 8 * (max(played) * per_episode + groups * per_layer)


def room(spaces: Spaces, per_observation: int, stored: int) -> int:
    """The new observations that a group can hold and write, beside so many that are `stored`."""
    held, written = _bytes_per_step(spaces, per_observation)
    return max(available() - _BASE_BYTES - stored * held, 0) // (held + written)


def _bytes_per_step(spaces: Spaces, per_observation: int) -> tuple[int, int]:
    """To hold it, and to write it."""
    return (
        _HELD_COPIES * (per_observation + _INDEX_BYTES),
        _WRITING_COPIES * spaces.observations.row_bytes,
    )


def ran_out(attrs: dict[str, Any]) -> bool:
    """Whether the stage that wrote these attributes stopped for lack of room."""
    return "memory" in attrs and attrs["cut"]


def stop_notice(memory: int, layer: int) -> str:
    return (
        f"Exploring stopped at layer {layer}, since more steps would not fit in "
        f"{memory / 1e9:,.1f} GB of memory. All steps so far are kept, and planned from. To go "
        "further, shrink the observation, or run again with more memory."
    )


def give_back() -> None:
    """glibc keeps what is freed between arrays that live on. With images that doubles the need."""
    with suppress(OSError, AttributeError, TypeError):  # Other systems have no such call.
        ctypes.CDLL(None).malloc_trim(0)


def available() -> int:
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(int(psutil.virtual_memory().total), int(text) if text.isdigit() else 2**63)


def check(settings: Settings, spaces: Spaces, per_observation: int) -> None:
    steps = sure_steps(settings, spaces)
    if (needed := estimate(settings, spaces, per_observation, steps)) <= available():
        return
    remedy = f"collect.episodes ({settings.collect.episodes}), other episode counts or features.dim"
    if steps:
        remedy = f"collect.max_steps (the network plays all {steps:,} steps)"
    raise VoxError(
        f"This run needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
        f"{available() / 1e9:,.1f} GB. Lower {remedy}, or shrink the observation "
        f"({spaces.observations.size:,} numbers)."
    )
