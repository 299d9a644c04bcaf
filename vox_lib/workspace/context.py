"""What a stage may depend on besides its own settings. Its file records only what did matter."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vox_lib.artifacts.names import groups, place_of
from vox_lib.project import ram
from vox_lib.project.code.sources import Sources
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.settings.schema import Settings

_MOST_SHARES = 2  # Equal shares that one group may play: enough to finish the episodes it began.
_FEWEST_EPISODES = 2  # That a share covers, so that no group is left with the stump of one.


class StageContext(Mapping[str, Any]):
    """`Settings.across_stages`, noted as they are read, and the steps that the cap has left."""

    def __init__(
        self,
        settings: Settings,
        stride: int,
        earlier: list[dict[str, Any]],
        group: int,
        sources: Sources,
    ) -> None:
        """`earlier` has the attributes of the run's earlier artifacts. `group` is 0 after the last.

        In an extension, its total takes the place of the cap.
        """
        self._sources, totals = sources, settings.collect.extend_to
        self._values, cap = settings.across_stages, settings.collect.cap
        extension, layer = place_of(group, settings.horizon) if group else (len(totals), 0)
        if 0 < extension <= len(totals):
            cap = self._values["max_steps"] = totals[extension - 1]
        self._read: dict[str, Any] = {}
        before = extension * settings.horizon
        own = [attrs for attrs in earlier if not 0 < attrs["layer"] <= before]
        self.played = sum(attrs.get("steps", 0) for attrs in earlier)
        self.played_in_pass = sum(attrs.get("steps", 0) for attrs in own)  # Over the layers.
        self.allowance = np.inf if cap is None else max(cap - self.played, 0)
        if any(attrs.get("cut") and not attrs.get("shared") for attrs in own):
            self.allowance = 0
        firsts = groups(settings.horizon, stride)
        groups_left = max(sum(first >= layer for first in firsts), 1)
        share = np.floor(_MOST_SHARES * self.allowance / groups_left)
        self._share = min(max(share, _FEWEST_EPISODES * settings.horizon), self.allowance)
        self._is_shared = False

    def __getitem__(self, key: str) -> Any:
        return self._read.setdefault(key, self._values[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def share_the_cap(self, collector: RolloutCollector) -> None:
        """For a group that could use any number of steps: leave the later groups theirs."""
        self._is_shared = True
        collector.limit(self._share)

    def record(self, collector: RolloutCollector | None = None) -> dict[str, Any]:
        """Attributes for the stage's file."""
        if collector is None:
            return {"assumed": self._read}
        cost = {"episodes": collector.episodes, "steps": collector.steps, "cut": collector.cut}
        allowed = self._share if self._is_shared else self.allowance
        allowance = int(allowed) if collector.cut else collector.needed
        shared = {"shared": True} if self._is_shared else {}
        cost |= {"dropped": len(collector.faults)} if collector.faults else {}
        return {"assumed": self._read, "allowance": allowance, **cost, **shared}

    def match(self, attrs: dict[str, Any]) -> bool:
        """Whether the stage that wrote these attributes would do the same now."""
        is_alike = self._fits(attrs) and attrs.get("assumed", {}).items() <= self._values.items()
        is_alike &= "memory" not in attrs or ram.available() <= attrs["memory"]
        return is_alike and self._sources.are_as(attrs.get("sources", {}))

    def matches_shares(self, attrs: dict[str, Any]) -> bool:
        """The same, for the horizon and the cap alone."""
        horizon = self._values["horizon"]
        return self._fits(attrs) and attrs["assumed"].get("horizon", horizon) == horizon

    def _fits(self, attrs: dict[str, Any]) -> bool:
        then = attrs.get("allowance", 0)
        now = self._share if attrs.get("shared") else self.allowance
        return bool(now == then if attrs.get("cut") else now >= then)
