"""What the reference supervisor can be told."""

from dataclasses import dataclass

from ...estimator.errors import InputError, require_positive


@dataclass(frozen=True)
class SupervisorSettings:
    """A scenario's `[supervisor]` table, and the options of `supervise`."""

    stop_severity: float | None = None
    """A threshold of its own. By default only the daemon's advice stops for a severe short."""
    stale_s: float = 0.25
    blind_s: float = 10.0
    """How long a known short may be driven with no news of it."""
    engine_power_w: float | None = None
    """Default: the motor's rated power. 0 is a vehicle with no engine."""
    battery_cost: float = 1.0
    """What a joule from the battery is worth in joules from the lightly loaded engine."""

    def __post_init__(self) -> None:
        require_positive(self, "stop_severity", "stale_s", "blind_s", "battery_cost")
        require_positive(self, "engine_power_w", or_zero=True)
        if (self.stop_severity or 0) > 1:
            raise InputError(f"stop_severity is a share of at most 1, not {self.stop_severity}")
