"""What a stage may depend on besides its own settings. Its file records only what did matter."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.settings.schema import Settings


class StageContext(Mapping[str, bool]):
    """`Settings.facts`, noted as they are read, and the steps that the cap has left."""

    def __init__(self, settings: Settings, earlier: list[dict[str, Any]]) -> None:
        """`earlier` has the attributes of the run's earlier artifacts."""
        self._facts, cap = settings.facts, settings.collect.cap
        self._read: dict[str, bool] = {}
        self.allowance = np.inf if cap is None else cap - sum(a.get("steps", 0) for a in earlier)
        if any(attrs.get("cut") for attrs in earlier):
            self.allowance = 0

    def __getitem__(self, fact: str) -> bool:
        return self._read.setdefault(fact, self._facts[fact])

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts)

    def __len__(self) -> int:
        return len(self._facts)

    def record(self, collector: RolloutCollector | None = None) -> dict[str, Any]:
        """Attributes for the stage's file."""
        if collector is None:
            return {"assumed": self._read}
        cost = {"episodes": collector.episodes, "steps": collector.steps, "cut": collector.cut}
        allowance = int(self.allowance) if collector.cut else collector.needed
        return {"assumed": self._read, "allowance": allowance, **cost}

    def match(self, attrs: dict[str, Any]) -> bool:
        """Whether the stage that wrote these attributes would do the same now."""
        allowance = attrs.get("allowance", 0)
        fits = self.allowance == allowance if attrs.get("cut") else self.allowance >= allowance
        return bool(fits and attrs.get("assumed", {}).items() <= self._facts.items())
