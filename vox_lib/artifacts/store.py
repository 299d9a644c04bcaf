"""A run's stored episodes. What each model makes of them is read in its own folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from vox_lib.artifacts import episode_format
from vox_lib.artifacts.chain import SMALL, Chain
from vox_lib.artifacts.hdf5 import below
from vox_lib.artifacts.names import Name
from vox_lib.data.arrays import Array, Transitions
from vox_lib.data.experience import Experience, Recording
from vox_lib.data.frames import Frames, compact


class Store(Chain):
    def __init__(self, root: Path, allow_import: bool) -> None:
        super().__init__(root)
        self.allow_import = allow_import  # Whether stored features may import a user's class.
        self._given: Recording | None = None

    def transitions(self, layer: int) -> Transitions:
        """Each of the stage's episodes at its layer."""
        content = self.read(self.name("transitions", layer), episode_format.ROWS)
        return episode_format.decode_transitions(content)

    def rewards(self, layer: int) -> Array:
        """Of the layer's own rows. For planning alone: exploration never reads rewards."""
        return self.read(self.name("transitions", layer), ("rewards",)).arrays["rewards"]

    def roll_in(self, layer: int) -> Array:
        return self.read(self.name("transitions", layer), ("roll_in",)).arrays["roll_in"]

    def recording(self, last: int, only: bool = False) -> Recording:
        """The given episodes and every stage's up to layer `last`'s, or `only` that stage's."""
        if not only:
            return self.recording_up_to(self.extension * self.description.horizon + last)
        own = self._recording(group := self.group_of(last))
        if len(own.experience.blocks[0].keys) == len(own.experience.keys):
            return own
        blocks = tuple(block for part in self._parts(group) for block in part.experience.blocks)
        return replace(own, experience=replace(own.experience, blocks=blocks))

    def recording_up_to(self, group: int) -> Recording:
        return Recording.join(self._parts(group))

    def own_recording(self) -> Recording:
        """The whole run's episodes, less the given ones."""
        every, given = self.recording(self.description.horizon), len(self.given.seeds)
        return every.only(np.arange(len(every.seeds)) >= given) if given else every

    @property
    def given(self) -> Recording:
        """The episodes of `collect.datasets`, which come before all that were played."""
        if self._given:
            return self._given
        name, prefix = Name("transitions", 1), episode_format.GIVEN
        if prefix + episode_format.STATES in self.attrs(name).get("datasets", ()):
            return self._episodes_in(name, prefix)
        return self.description.environment.spaces.no_episodes()

    @contextmanager
    def being_given(self, episodes: Recording) -> Iterator[None]:
        """While the first layer plays, and has no file yet."""
        self._given = episodes
        try:
            yield
        finally:
            self._given = None

    def experience(self, last: int, only: bool = False) -> Experience:
        return self.recording(last, only).experience

    def extra_steps(self) -> Recording | None:
        """The episodes of `plan.steps`, if policy.h5 keeps them."""
        name = Name("policy")
        kept = episode_format.STATES in self.attrs(name).get("datasets", ())
        return self._episodes_in(name) if kept else None

    def lent_rows(self, layer: int) -> tuple[Transitions, Array]:
        """The steps that given and earlier episodes took at `layer`, and their places."""
        before = self.before(self.name("transitions", layer))
        reaching = (attrs["layer"] for attrs in before if attrs.get("longest", 0) >= layer)
        experience = self.recording_up_to(max(reaching, default=0)).experience
        steps = np.flatnonzero(experience.layers == layer)
        return experience.rows(steps), steps

    @property
    def format_version(self) -> int:
        return int(self.attrs(Name("transitions", 1))["format_version"])

    def _parts(self, last: int) -> list[Recording]:
        parts = [self._recording(group) for group in self.description.groups if group <= last]
        return [given, *parts] if len((given := self.given).seeds) or not parts else parts

    def _recording(self, group: int) -> Recording:
        return self._episodes_in(Name("transitions", group))

    def _episodes_in(self, name: Name, prefix: str = "") -> Recording:
        def read(*only: str) -> dict[str, Array]:
            return below(self.read(name, tuple(prefix + key for key in only)).arrays, prefix)

        def states() -> Array | Frames:
            """Every later stage reads them, so they stay in memory if they are small, or frames."""
            if kept := self.keep(name, f"{prefix}states", list[Array | Frames]):
                return kept[0]
            images = self.description.environment.spaces.observations.images
            every = read(episode_format.STATES)[episode_format.STATES]
            values = compact(episode_format.new_states(steps, every), images)
            kept += [values] if images or values.nbytes < SMALL else []
            return values

        steps = self.keep(name, f"{prefix}steps", lambda: read(*episode_format.STEPS))
        return episode_format.decode_recording(steps, states)
