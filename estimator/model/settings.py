"""What the detector can be told: its settings, and what calibration learned."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError, require_positive
from .machine import Machine
from .samples import FloatArray

Solver = Literal["ipopt", "gauss-newton"]
Pair = tuple[float, float]
CALIBRATION_VERSION = 3
FLUX_WEIGHTS, STORED_UNBALANCES = 26, 10


class Noise(NamedTuple):
    """Standard deviations of one sample of one sensor."""

    current_a: float
    voltage_v: float
    angle_rad: float


def covariance_of(triangle: tuple[float, ...], size: int) -> FloatArray:
    root = np.zeros((size, size))
    root[np.tril_indices(size)] = triangle
    return root @ root.T


def bus_voltage_v(machine: Machine) -> float:
    """As stated, or what the machine needs at its rating."""
    flux_wb = math.hypot(machine.flux_linkage_wb, machine.inductance_q_h * machine.rated_current_a)
    return machine.bus_voltage_v or 2 * machine.rated_electrical_rad_s * flux_wb


@dataclass(frozen=True)
class Calibration:
    """The `[calibration]` table: how a healthy machine differs from its `[machine]` table."""

    version: int = CALIBRATION_VERSION
    angle_offset_rad: float = 0.0
    """True angle less measured angle."""
    voltage_delay_s: float = 0.0
    dead_time_v: float = 0.0
    dead_time_std_v: float | None = None
    voltage_offset_v: Pair = (0.0, 0.0)
    """Alpha and beta; includes the resistive drop of the current sensors' offsets."""
    current_sum_offset_a: float = 0.0
    current_sum_gain: Pair = (0.0, 0.0)
    """The sum of the measured currents per ampere of alpha and beta current."""
    asymmetry: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    """Negative sequence as a share of current (real, imaginary), then of voltage."""
    inductance_std: float = 0.1
    """As a share of the inductances."""
    current_noise_a: float | None = None
    voltage_noise_v: float | None = None
    angle_noise_rad: float | None = None
    flux_weights: tuple[float, ...] | None = None
    """The learned flux map, as weights of the shapes that bend the `[machine]` table's lines."""
    flux_weights_root: tuple[float, ...] | None = None
    """The lower triangle, row by row, of the Cholesky factor of their covariance."""
    resistance_std: float | None = None
    """As a share, where the resistance was identified at a measured temperature."""
    current_skew_s: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    """Negative sequence for each unit of the current's mean slope, then of the voltage's share."""
    angle_offset_std_rad: float = 0.0
    """What the recordings left open."""
    resistance_asymmetry: Pair = (0.0, 0.0)
    """Negative sequence as a share of the resistive drop."""
    asymmetry_root: tuple[float, ...] | None = None
    """The doubt of `asymmetry`, `current_skew_s` and that, as in `flux_weights_root`."""
    angle_delay_s: float = 0.0

    def __post_init__(self) -> None:
        if not 1 <= self.version <= CALIBRATION_VERSION:
            raise InputError(
                f"calibration version {self.version} is not one this Turnwatch reads "
                f"(up to {CALIBRATION_VERSION}); upgrade Turnwatch or calibrate again"
            )
        require_positive(self, "inductance_std", "dead_time_std_v", "resistance_std")
        require_positive(self, "current_noise_a", "voltage_noise_v", "angle_noise_rad")
        require_positive(self, "angle_offset_std_rad", or_zero=True)
        for name, count in (
            ("asymmetry_root", STORED_UNBALANCES * (STORED_UNBALANCES + 1) // 2),
            ("flux_weights", FLUX_WEIGHTS),
            ("flux_weights_root", FLUX_WEIGHTS * (FLUX_WEIGHTS + 1) // 2),
        ):
            if getattr(self, name) is not None and len(getattr(self, name)) != count:
                raise InputError(f"{name} must hold {count} numbers")
        if any(abs(value) > 1 for value in self.asymmetry_root or ()):
            raise InputError("asymmetry_root must hold numbers from -1 to 1")


@dataclass(frozen=True)
class DetectorSettings:
    """The `[detector]` table."""

    solver: Solver = "ipopt"
    partition_s: float = 0.025
    """The longest partition, and so the longest time between estimates."""
    min_severity: float | None = None
    """Smaller shorts never trip. By default the evidence alone decides."""
    healthy_below_severity: float = 0.01
    """`healthy` needs evidence against any short this large."""
    min_speed_share: float = 0.0
    """Of rated speed; below it the state is `unknown`. At 0 the evidence alone decides."""
    trip_sigma: float = 7.0
    confirm_horizons: int = 2
    """Windows that must agree on a short."""
    memory_weight: float = 1.0
    """Of the penalty towards earlier estimates."""
    ipopt_time_limit_s: float = 0.02
    dead_time_share: float = 0.004
    """Of the bus: about how far dead time puts the voltages off. 0 where they are measured."""
    current_noise_a: float | None = None
    voltage_noise_v: float | None = None
    angle_noise_rad: float | None = None
    voltages_sum_to_zero: bool = False
    """va + vb + vc is then the sensors' error alone, and not a common reference."""
    phases_known: bool = True
    """If not, the angle's origin is arbitrary, and so is the axis of each phase."""

    def __post_init__(self) -> None:
        if self.solver not in ("ipopt", "gauss-newton"):
            raise InputError(f"solver must be 'ipopt' or 'gauss-newton', not {self.solver!r}")
        require_positive(self, "min_severity", "healthy_below_severity")
        require_positive(self, "trip_sigma", "confirm_horizons", "ipopt_time_limit_s")
        require_positive(self, "current_noise_a", "voltage_noise_v", "angle_noise_rad")
        require_positive(self, "memory_weight", "dead_time_share", "min_speed_share", or_zero=True)
        if not 0.005 <= self.partition_s <= 0.05:
            raise InputError(f"partition_s must be 0.005 to 0.05, not {self.partition_s}")
        for name in (
            "min_severity",
            "healthy_below_severity",
            "min_speed_share",
            "dead_time_share",
        ):
            if (getattr(self, name) or 0) >= 1:
                raise InputError(f"{name} is a share, so must be below 1")

    def noise(self, machine: Machine, calibration: Calibration | None = None) -> Noise:
        """The noise to start from: as set, else as calibrated, else that of a usual drive."""
        learned = calibration or Calibration()
        encoder_step_rad = machine.pole_pairs * math.tau / 4096
        return Noise(
            self.current_noise_a or learned.current_noise_a or 0.003 * machine.rated_current_a,
            self.voltage_noise_v or learned.voltage_noise_v or 0.001 * bus_voltage_v(machine),
            self.angle_noise_rad or learned.angle_noise_rad or encoder_step_rad / math.sqrt(12),
        )
