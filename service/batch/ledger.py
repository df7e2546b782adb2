"""A batch's folder: outcomes are appended as they come, so that it can resume after any end."""

import fcntl
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Generic, Protocol, Self, TypeVar

from ...estimator.errors import InputError
from ..schema import build, to_table

VERSION = 1
_FILE = "cases.jsonl"


class Judged(Protocol):
    """A dataclass that holds what came of one case."""

    @property
    def case(self) -> str: ...

    @property
    def is_unreadable(self) -> bool: ...


Outcome = TypeVar("Outcome", bound=Judged)


@cache
def code_digest() -> str:
    """Of the code that decides an outcome, so that no batch mixes two detectors."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    # The config's tables are in it too, since the plan's digest changes with their fields.
    ours = "service", "service/screening", "service/verdict"
    for folder in ("estimator/**", "hil/**", *ours, "drivers/**"):
        for path in sorted(root.glob(f"{folder}/*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class Ledger(Generic[Outcome]):
    """The first line says what the outcomes are of, and each later line is one outcome."""

    def __init__(
        self,
        folder: Path,
        plan: object,
        kind: type[Outcome],
        restart: bool = False,
        option: str = "--out",
    ) -> None:
        """`option` is the one by which the user names the folder."""
        self._kind, self._option = kind, option
        self._path = folder / _FILE
        self._kept: dict[tuple[str, str], Outcome] = {}
        self.is_closed = False
        """Another version made these outcomes. They can be shown, but not added to."""
        plan_digest = hashlib.sha256(repr(plan).encode(errors="backslashreplace")).hexdigest()[:16]
        self._head = {"turnwatch_campaign": VERSION, "plan": plan_digest, "code": code_digest()}
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file: give {option} a new or empty folder")
        if folder.exists() and not self._path.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} holds other files: give {option} a new or empty folder")
        folder.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("a+b", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._resume(restart)
        except BaseException as error:
            self._file.close()
            if isinstance(error, BlockingIOError):
                raise InputError(f"another run is using {folder}") from None
            raise

    def get(self, case: str, stamp: str) -> Outcome | None:
        return self._kept.get((case, stamp))

    def require_open(self) -> None:
        if self.is_closed:
            raise self._refusal("another version of Turnwatch")

    def add(self, outcome: Outcome, stamp: str) -> None:
        self.require_open()
        self._kept[outcome.case, stamp] = outcome
        self._append({"stamp": stamp, **to_table(outcome, defaults=False)})

    def _append(self, entry: object) -> None:
        line = json.dumps(entry, allow_nan=False).encode() + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None

    def _resume(self, restart: bool) -> None:
        self._file.seek(0)
        content = self._file.read()
        opening = b'{"turnwatch_campaign": '
        if not opening.startswith(content[: len(opening)]):
            raise InputError(
                f"{self._path} is not a file of results: give {self._option} another folder"
            )
        whole = b"" if restart else content[: content.rfind(b"\n") + 1]  # less a line cut off
        for number, line in enumerate(whole.splitlines(), 1):
            try:
                entry = json.loads(line)
                if number > 1:
                    stamp = entry.pop("stamp")
                    outcome = build(self._kind, entry)
                    self._kept[outcome.case, stamp] = outcome
            except (ValueError, LookupError, AttributeError, TypeError):
                raise InputError(f"{self._path}, line {number} is damaged: add --restart") from None
            if number == 1:
                self._check(entry)
        self._file.truncate(len(whole))
        if not whole:
            self._append(self._head)

    def _check(self, head: dict[str, object]) -> None:
        if head.get("turnwatch_campaign") != VERSION:
            raise self._refusal("a newer format")
        self.is_closed = head.get("code") != self._head["code"]
        # Another version has other fields and defaults, so its plan's digest tells nothing.
        if not self.is_closed and head.get("plan") != self._head["plan"]:
            raise self._refusal("other settings")

    def _refusal(self, difference: str) -> InputError:
        return InputError(
            f"{self._path.parent} holds results of {difference}: "
            f"give {self._option} another folder, or add --restart to discard them"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()
