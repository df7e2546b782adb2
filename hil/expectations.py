"""What a scenario expects of a closed-loop run, and the troubles it brings on the link."""

import math
from dataclasses import dataclass
from typing import Literal

from ..estimator.errors import InputError, require_positive


@dataclass(frozen=True)
class LinkFault:
    """A `[[link_faults]]` table: trouble between the drive and the supervisor."""

    kind: Literal["outage", "loss", "kill_daemon"]
    at_s: float
    duration_s: float | None = None
    """Default: to the end."""
    share: float = 0.05
    """Of the blocks of samples that `loss` drops."""

    def __post_init__(self) -> None:
        require_positive(self, "at_s", or_zero=True)
        require_positive(self, "duration_s")
        if not 0 <= self.share <= 1:
            raise InputError(f"share must be 0 to 1, not {self.share}")
        if self.kind == "kill_daemon" and self.duration_s is not None:
            raise InputError("kill_daemon takes no duration_s: the daemon stays dead")

    def active(self, t_s: float) -> bool:
        return self.at_s <= t_s < self.at_s + (self.duration_s or math.inf)


@dataclass(frozen=True)
class Expectation:
    """An `[[expect]]` table: a condition on one signal over a span of scenario time."""

    signal: str
    """A status field, `truth.NAME` of the plant, or `command.NAME` of the supervisor."""
    equals: str | None = None
    min: float | None = None
    max: float | None = None
    from_s: float = 0.0
    to_s: float | None = None
    when: Literal["always", "ever", "never"] = "always"
    unsupervised: bool = False
    """Judge the same scenario run with no supervisor. Only the plant's truth is there."""
    name: str | None = None

    def __post_init__(self) -> None:
        require_positive(self, "from_s", "to_s", or_zero=True)
        if (self.equals is None) == (self.min is None and self.max is None):
            raise InputError(f"the expectation on {self.signal} needs equals, or min and/or max")
        if self.unsupervised and not self.signal.startswith("truth."):
            raise InputError(f"an unsupervised expectation takes a truth signal, not {self.signal}")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"the expectation on {self.signal} has min above max")
        if self.to_s is not None and self.to_s <= self.from_s:
            raise InputError(f"the expectation on {self.signal} has to_s at or before from_s")

    def met_by(self, value: object) -> bool:
        """A value that is not known meets no condition."""
        if self.equals is not None:
            return value == self.equals
        if not isinstance(value, int | float) or math.isnan(value):
            return False
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def __str__(self) -> str:
        if self.equals is not None:
            condition = self.equals
        elif self.min is not None and self.max is not None:
            condition = f"{self.min:g} to {self.max:g}"
        else:
            condition = f"at least {self.min:g}" if self.max is None else f"at most {self.max:g}"
        verb = "is at some time" if self.when == "ever" else f"is {self.when}"
        end = "the end" if self.to_s is None else f"{self.to_s:g} s"
        run = "unsupervised, " if self.unsupervised else ""
        return f"{run}{self.signal} {verb} {condition} from {self.from_s:g} s to {end}"
