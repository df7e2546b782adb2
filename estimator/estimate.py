"""What the detector says about a machine at one instant."""

from dataclasses import dataclass, field
from typing import Literal

State = Literal["healthy", "suspect", "fault", "unknown"]


@dataclass(frozen=True)
class Estimate:
    """Fields are named as in the status message. What is not known is None, never NaN."""

    t: float | None
    state: State
    reason: str | None = None
    detail: str | None = None
    """A sentence for people: what the trouble looks like and what to set."""
    phase: str | None = None
    severity: float | None = None
    severity_std: float | None = None
    severity_by_phase: tuple[float, float, float] | None = None
    eddy_current_a: float | None = None
    fault_power_w: float | None = None
    loop_inductance_h: float | None = None
    """L_x of the worst phase's short."""
    evidence: float | None = None
    """The evidence for a short, as a share of what trips."""
    solver: str | None = None
    solve_ms: float | None = None
    speed_rpm: float | None = None
    torque_nm: float | None = None
    current_d_a: float | None = None
    current_q_a: float | None = None
    inverter_power_w: float | None = None
    electromagnetic_power_w: float | None = None
    winding_temp_c: float | None = None
    """As measured."""
    angle_estimated: bool = False
    parameters: dict[str, float] | None = None
    """Tracked values: resistance_ohm, inductance_d_h, inductance_q_h, flux_linkage_wb and more."""
    counters: dict[str, int] = field(default_factory=dict)
    """Data quality since the start: samples, invalid_samples, gaps, spikes, solver_fallbacks."""
    detectable_severity: float | None = None
    """The smallest bolted short that would be found now."""
    short_axis_deg: float | None = None
    """Electrical, from phase a's axis, modulo 180."""
    phase_candidates: tuple[str, ...] | None = None
    """In a fault, the one or two phases that fit, likeliest first."""
    test_ratios: dict[str, float] | None = None
    """For each explanation, its evidence as a share of what would name it."""


@dataclass(frozen=True)
class Opinion:
    """A state, with its reason."""

    state: State
    reason: str | None = None
    detail: str | None = None
    phase: int | None = None
    """Fills `{phase}` in the detail."""
