"""The outcome of an existence test, and the error raised when a design needs one that fails."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import InputError


@dataclass(frozen=True)
class Condition:
    """One test. It is true if the test holds."""

    name: str
    holds: bool
    detail: str

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        return f"{self.name} {'holds' if self.holds else 'fails'}: {self.detail}"

    def require(self) -> None:
        if not self.holds:
            raise ExistenceError(self.name, self.detail)


class ExistenceError(InputError):
    """No observer of the kind asked for exists. `condition` names the test that fails."""

    def __init__(self, condition: str, detail: str) -> None:
        super().__init__(condition, detail)
        self.condition = condition

    def __str__(self) -> str:
        return "{} fails: {}".format(*self.args)


def rank_condition(name: str, rank: int, needed: int, subject: str = "") -> Condition:
    return Condition(name, rank == needed, f"{subject}rank {rank}, needs {needed}")


def all_of(name: str, parts: Iterable[Condition]) -> Condition:
    """Holds if every part does, and otherwise quotes those that fail."""
    tested = list(parts)
    failed = [str(part) for part in tested if not part]
    return Condition(name, not failed, "; ".join(failed) or f"{len(tested)} of {len(tested)} tests")
