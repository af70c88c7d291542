"""The measurements so far: one JSON file for each run, so that the command can be resumed."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.paper.plan import DEFAULT_GAMMA, Case, Profile

from qtomo_common.files import atomic_writer

FORMAT = 1
Record = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """The trials of one method at one size."""

    trials: list[Record]

    def median(self, key: str) -> float | None:
        values = [record[key] for record in self.trials if key in record]
        return median(values) if values else None

    @property
    def cap(self) -> str | None:
        """The cap that ended any of the trials."""
        return next((record["cap"] for record in self.trials if "cap" in record), None)

    @property
    def finished(self) -> bool:
        return bool(self.trials) and not self.cap


class Records:
    def __init__(self, folder: Path, profile: Profile) -> None:
        self.profile = profile
        self._folder = folder
        self._stamp = [FORMAT, profile.seconds, profile.grace_seconds, profile.memory_gib]
        self.known: dict[Case, Record] = {}
        folder.mkdir(parents=True, exist_ok=True)
        for case in profile.cases():
            if (path := self._path(case)).exists():
                saved = json.loads(path.read_text())
                if saved["format_and_caps"] == self._stamp:
                    self.known[case] = saved["record"]

    def add(self, case: Case, record: Record) -> None:
        saved = {"format_and_caps": self._stamp, "case": asdict(case), "record": record}
        with atomic_writer(self._path(case)) as stream:
            stream.write(json.dumps(saved).encode())
        self.known[case] = record

    def cell(self, method: str, qubits: int, gamma: float = DEFAULT_GAMMA) -> Cell:
        cases = (Case(method, qubits, gamma, trial) for trial in range(self.profile.trials))
        return Cell([self.known[case] for case in cases if case in self.known])

    def _path(self, case: Case) -> Path:
        return self._folder / f"{case.name}.json"
