"""A tally of the signs that episodes have shown, in bounded memory. Findings are drawn from it."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.signs import ERROR, Sign

NO_SEED = -1  # A vector form played the episode.
EXAMPLES = 3  # The shortest are kept. One may owe something to chance that a replay does not.
# Where a vector form raises, any of its episodes may be the cause. They are at most a chunk.
_SUSPECTS = 1024
OCCASIONS = 256  # The first so many tell whether two signs always come together.
# By a sign's length: the finer signs that it may have. With more it is flooded, and keeps none.
# A key may hold many messages, but one message with more than a few numbers is a counter.
_MOST_FINER = {2: 32, 3: 128, 4: 16, 5: 4}
_MOST_SIGNS = 4096  # Then only errors are added. The code has a limited number of places to raise.


class Example(NamedTuple):
    seed: int
    actions: Array  # The sign shows at the last, or with none at the reset.
    before: int  # The digest of the observation at which the last was taken.


@dataclass(frozen=True)
class Sighting:
    label: str
    count: int  # Episodes.
    first_step: int
    examples: list[Example]
    occasions: list[int]
    is_flooded: bool = False

    def then(self, later: Self, most: int) -> Self:
        examples = sorted([*self.examples, *later.examples], key=lambda item: len(item.actions))
        return replace(
            self,
            count=self.count + later.count,
            examples=examples[:most],
            occasions=[*self.occasions, *later.occasions][:OCCASIONS],
        )


def occasion(seed: int, actions: Array) -> int:
    """A name for the step at which these actions end."""
    raw = np.r_[seed, actions.ravel()].astype(float).tobytes()
    return int.from_bytes(hashlib.sha256(raw).digest()[:4], "little")


@dataclass
class Tally:
    episodes: int = 0
    steps: int = 0
    sightings: dict[Sign, Sighting] = field(default_factory=dict)  # The wider come first.
    finer: dict[Sign, list[Sign]] = field(default_factory=lambda: defaultdict(list))

    def include(self, later: "Tally") -> None:
        for sign, seen in later.sightings.items():
            self.add(sign, replace(seen, first_step=self.steps + seen.first_step))
        self.episodes, self.steps = self.episodes + later.episodes, self.steps + later.steps

    def takes(self, sign: Sign) -> bool:
        if sign in self.sightings or sign[0] == ERROR:
            return True
        wider = self.sightings.get(sign[:-1])
        has_place = len(sign) == 2 or (wider is not None and not wider.is_flooded)
        return has_place and len(self.sightings) < _MOST_SIGNS

    def add(self, sign: Sign, seen: Sighting) -> None:
        if not self.takes(sign):
            return
        if known := self.sightings.get(sign):
            is_blind = sign[0] == ERROR and known.examples[0].seed == NO_SEED
            self.sightings[sign] = known.then(seen, _SUSPECTS if is_blind else EXAMPLES)
        else:
            self.sightings[sign] = seen
            self.finer[sign[:-1]].append(sign)
        if seen.is_flooded:
            self._flood(sign)
        if sign[0] != ERROR and len(self.finer[sign[:-1]]) > _MOST_FINER.get(len(sign) - 1, np.inf):
            self._flood(sign[:-1])

    def _flood(self, sign: Sign) -> None:
        self.sightings[sign] = replace(self.sightings[sign], is_flooded=True)
        below = self.finer.pop(sign, [])
        while below:
            del self.sightings[finer := below.pop()]
            below += self.finer.pop(finer, [])
