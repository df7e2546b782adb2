"""How one recording is judged."""

from dataclasses import dataclass, replace
from pathlib import Path

from ...drivers.recording import open_recording
from ...estimator.errors import InputError
from ..config import Config
from .row import Row
from .row_maker import RowMaker


@dataclass(frozen=True)
class ScreenPlan:
    config: Config
    folder: Path
    """What relative names count from, since a cluster's workers stand elsewhere."""

    def judge(self, case: str) -> Row:
        """A file that breaks off keeps the fault that was found before."""
        from ..monitor import Monitor

        config, path = self.config, self.folder / case
        maker = RowMaker(config.detector.partition_s)
        try:
            with open_recording(path, config.signals, config.machine) as recording:
                monitor = Monitor(config.for_samples(recording.form))
                for block in recording:
                    for status in monitor.feed(block):
                        maker.add(status)
            notes = "; ".join(recording.notes)
        except InputError as error:
            notes = str(error).removeprefix(f"{path}: ")
            if maker.summary.first_fault is None:
                return Row(case, "unreadable", detail=notes)
        return replace(maker.row(case), notes=notes or None)
