"""What the detector can be told: its settings, and what calibration learned."""

from dataclasses import dataclass
from typing import Literal

from .errors import require_positive

Solver = Literal["ipopt", "gauss-newton"]


@dataclass(frozen=True)
class DetectorSettings:
    """The `[detector]` table."""

    solver: Solver = "ipopt"
    partition_s: float = 0.025
    """The longest partition, and so the longest time between estimates."""

    def __post_init__(self) -> None:
        require_positive(self, "partition_s")


@dataclass(frozen=True)
class Calibration:
    """The `[calibration]` table."""

    version: int = 1
