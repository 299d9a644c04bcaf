"""Results so far, kept in a file so that a long run can be resumed."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmarks.measuring import Result, Trial, measure

FIRST_SEED = 300  # No seed from here on played a part in tuning.


class Ledger:
    """A table asks for its trials by `get`, and `catch_up` runs those that were missing."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        lines = path.read_text().splitlines() if path.exists() else []
        self._results: dict[str, Result] = dict(json.loads(line) for line in lines)
        self._wanted: dict[str, Trial] = {}
        self.asked: list[Trial] = []  # Every request so far.

    def get(self, trial: Trial) -> Result:
        """The trial's result; empty if it is still to run. A timed one serves as untimed too."""
        if (timed := replace(trial, timed=True)).key in self._results | self._wanted:
            trial = timed
        self.asked.append(trial)
        if trial.key not in self._results:
            self._wanted[trial.key] = trial
        return self._results.get(trial.key, {})

    def over_seeds(self, preset: str, count: int, changes: Result, timed: int = 0) -> list[Result]:
        """The first `timed` of them run alone."""
        return [self.get(Trial(preset, FIRST_SEED + i, changes, i < timed)) for i in range(count)]

    def catch_up(self) -> bool:
        """Timed trials run one at a time, and then the rest in pairs. False if none was wanted."""
        wanted, self._wanted = list(self._wanted.values()), {}
        for trial in wanted:
            if trial.timed:
                self._run(trial)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(self._run, [trial for trial in wanted if not trial.timed]))
        return bool(wanted)

    def _run(self, trial: Trial) -> None:
        self._results[trial.key] = result = measure(trial)
        with self._lock, self._path.open("a") as file:
            print(json.dumps([trial.key, result]), file=file)
            print(trial.key, result, flush=True)
