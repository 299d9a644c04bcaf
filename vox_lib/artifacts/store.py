"""A run's stored episodes. What each model makes of them is read in its own folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vox_lib.arrays import Array, Transitions
from vox_lib.artifacts import episode_format
from vox_lib.artifacts.chain import SMALL, Chain
from vox_lib.artifacts.names import Name, groups
from vox_lib.experience import Experience, Recording


class Store(Chain):
    def __init__(self, root: Path, allow_import: bool) -> None:
        super().__init__(root)
        self.allow_import = allow_import  # Whether stored features may import a user's class.

    def transitions(self, layer: int) -> Transitions:
        """Each of the stage's episodes at its layer."""
        content = self.read(Name("transitions", layer), episode_format.ROWS)
        return episode_format.decode_transitions(content)

    def rewards(self, layer: int) -> Array:
        """Of the layer's own rows. For planning alone: exploration never reads rewards."""
        return self.read(Name("transitions", layer), ("rewards",)).arrays["rewards"]

    def roll_in(self, layer: int) -> Array:
        return self.read(Name("transitions", layer), ("roll_in",)).arrays["roll_in"]

    def recording(self, last: int, only: bool = False) -> Recording:
        """The whole episodes of every stage up to layer `last`'s, or `only` of that stage."""
        firsts = groups(last, self.description.stride)
        if not only:
            return Recording.join([self._recording(first) for first in firsts])
        own = self._recording(firsts[-1])
        if len(own.experience.blocks[0].keys) == len(own.experience.keys):
            return own
        blocks = tuple(self._recording(first).experience.blocks[0] for first in firsts)
        return replace(own, experience=replace(own.experience, blocks=blocks))

    def experience(self, last: int, only: bool = False) -> Experience:
        return self.recording(last, only).experience

    def extra_steps(self) -> Recording | None:
        """The episodes of `plan.steps`, if policy.h5 keeps them."""
        name = Name("policy")
        kept = episode_format.STATES in self.attrs(name).get("datasets", ())
        return self._episodes_in(name) if kept else None

    def lent_rows(self, layer: int) -> tuple[Transitions, Array]:
        """The steps that earlier stages' episodes took at `layer`, and their places in the run."""
        attrs = [self.attrs(Name("transitions", h)) for h in range(1, layer)]
        if not (lenders := [a["layer"] for a in attrs if a["longest"] >= layer]):
            layout = self.description.environment.spaces.observations
            experience = Recording.empty(layout.size, layout.dtype).experience
        else:
            experience = self.experience(lenders[-1])
        steps = np.flatnonzero(experience.layers == layer)
        return experience.rows(steps), steps

    @property
    def format_version(self) -> int:
        return int(self.attrs(Name("transitions", 1))["format_version"])

    def _recording(self, layer: int) -> Recording:
        return self._episodes_in(Name("transitions", layer))

    def _episodes_in(self, name: Name) -> Recording:
        def states() -> Array:
            """Every later stage reads them, so they stay in memory unless they are large."""
            if kept := self.keep(name, "states", list[Array]):
                return kept[0]
            values = self.read(name, (episode_format.STATES,)).arrays[episode_format.STATES]
            kept += [values] if values.nbytes < SMALL else []
            return values

        steps = self.keep(name, "steps", lambda: self.read(name, episode_format.STEPS))
        return episode_format.decode_recording(steps, states)
