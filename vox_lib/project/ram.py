"""Refusing a run that cannot fit in memory, before it allocates."""

from pathlib import Path

import psutil

from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Settings

_WORKING_COPIES = 12  # Of a layer's observations, in double precision, while features are learned.
_AUTO_EPISODES, _AUTO_NUMBERS = 4000, 20_000_000  # About the most that `auto` gives a network.
# Rough allowances. Too high, they refuse a run that would fit; too low, they let one run out.
_AUTO_DIM = 16  # Stands in for d, which `auto` chooses only once it has data.
_EVALUATION_DISCOUNT = 8  # Evaluation learns nothing, so its episodes need fewer working copies.
_BASE_BYTES = 400_000_000  # For the interpreter and the libraries.


def rows_per_layer(settings: Settings, spaces: Spaces) -> int:
    if settings.collect.episodes == "auto":
        return min(_AUTO_EPISODES, _AUTO_NUMBERS // spaces.observations.size + 1)
    return settings.collect.episodes


def estimate(settings: Settings, spaces: Spaces) -> int:
    """Peak bytes, roughly: one layer's working copies, and what is kept of every layer."""
    episodes = rows_per_layer(settings, spaces)
    played = [episodes, settings.evaluate.episodes // _EVALUATION_DISCOUNT]
    played += [settings.spanner.psdp_episodes] * (settings.spanner.lin_opt == "psdp")
    played += [settings.spanner.estvec_episodes] * (settings.spanner.lin_est == "estvec")
    played += [settings.plan.episodes] * (settings.plan.method == "psdp")
    dim = _AUTO_DIM if settings.features.dim == "auto" else settings.features.dim
    actions, horizon = spaces.actions.count, settings.horizon
    # These count float64 numbers, and their small factors are rough allowances too.
    per_episode = _WORKING_COPIES * spaces.observations.size + 4 * dim + 2 * horizon + 200
    per_layer = 8 * episodes + 2 * dim * (16 * actions + 2 * dim)
    working, kept = max(played) * per_episode, horizon * per_layer
    return 8 * (working + kept) + _BASE_BYTES


def available() -> int:
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(int(psutil.virtual_memory().total), int(text) if text.isdigit() else 2**63)


def check(settings: Settings, spaces: Spaces) -> None:
    if (needed := estimate(settings, spaces)) > available():
        raise VoxError(
            f"This run needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{available() / 1e9:,.1f} GB. Lower collect.episodes ({settings.collect.episodes}), "
            f"other episode counts or features.dim, or shrink the observation "
            f"({spaces.observations.size:,} numbers)."
        )
