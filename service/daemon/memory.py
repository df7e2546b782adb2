"""In the estimator process: hands the detector what it had learned, and saves what it learns."""

from collections import deque
from functools import partial

from ...estimator.detector import Detector
from ...estimator.errors import InputError
from ..config import Config
from ..messages import Message
from .background import Background
from .storage.memory_file import Memory, config_digest, load, memory_path, save

# Of signal between saves. A short trip is saved soon, and a long one spares the flash.
_FIRST_SAVE_S, _LONGEST_UNSAVED_S = 2.0, 60.0
_LOAD_PATIENCE_S = 5.0


class MemoryKeeper:
    """No trouble with the file stops detection: the detector then learns afresh."""

    def __init__(self, config: Config, detector: Detector) -> None:
        self.problems: deque[str] = deque(maxlen=10)
        """Of the disk, for the main process to report."""
        self._detector, self._digest = detector, config_digest(config)
        self._path = memory_path(config.storage.state_directory, config.name)
        self._partition_s = config.detector.partition_s
        self._thread = Background("memory", self.problems.append)
        self._found: Memory | None = None
        self._may_overwrite = True
        self._thread.submit(self._load)
        if not self._thread.drain(_LOAD_PATIENCE_S):
            self.problems.append(f"memory: the disk does not give {self._path}")
        self._id, self._unsaved_s, self._interval_s = "", 0.0, _FIRST_SAVE_S

    def recall(self, machine_id: str, is_distrusted: bool) -> str | None:
        """Before the first samples. Returns what became of a stored memory, in words."""
        found, self._found = self._found, None
        self._begin(machine_id)
        if found is None or found.machine_id != machine_id:
            return None
        if found.config_digest not in (self._digest, None):
            return "learning afresh: the config has changed"
        if is_distrusted:
            return "learning afresh: the last estimator process failed"
        try:
            self._detector.recall(found.arrays)
        except InputError as error:
            return f"learning afresh: {error}"
        return "recalled what was learned before, to be checked against the first samples"

    def forget(self, machine_id: str) -> None:
        self._detector.forget()
        self._begin(machine_id)

    def follow(self, status: Message) -> None:
        """Call it after `status` has been sent."""
        self._unsaved_s += self._partition_s  # there is a status for each, and few others
        if self._unsaved_s < self._interval_s or not (self._may_overwrite and self._thread.idle):
            return
        if status["state"] in ("fault", "suspect") or (arrays := self._detector.memory()) is None:
            return
        copies = {name: array.copy() for name, array in arrays.items()}
        self._thread.submit(partial(save, self._path, Memory(copies, self._digest, self._id)))
        self._unsaved_s, self._interval_s = 0.0, min(2 * self._interval_s, _LONGEST_UNSAVED_S)

    def wait(self, timeout_s: float) -> bool:
        """Until all saves so far are on the disk."""
        return self._thread.drain(timeout_s)

    def _begin(self, machine_id: str) -> None:
        self._id, self._unsaved_s, self._interval_s = machine_id, 0.0, _FIRST_SAVE_S

    def _load(self) -> None:
        try:
            self._found = load(self._path)
        except InputError:
            self._may_overwrite = False
            raise
