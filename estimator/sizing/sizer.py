"""Reads a short off a finding at once, and off the horizon's program once it has tripped."""

import math

import numpy as np

from ..decision.rule import Finding
from ..model.machine import PHASES, Machine
from ..model.samples import FloatArray
from ..numerics.compiled import Record
from .program import AXIS, LAG, RESISTANCE_ERROR, VARIABLES
from .readings import Fields, Readings, Short

_MODEL_SHARE = 0.1  # of a severity: what the iron, the inverter and sampling leave
_MODEL_RAD = 0.12  # the same for the loop's angle, on which a lagging short's severity turns
_FIRST_SHARE = 0.3  # the same for the first fit, which holds the inductances and the lag
_BALANCED_SHARE = 0.3  # of shorts in other phases: what all three share is hardly seen
_RESOLVING_STDS = 11.0  # from this size a short's onset begins to tell its lag from its axis
# A coil lies up to 50° from its phase's axis, and so 10° from the next.
_BETWEEN_RAD = math.radians(10)


def guess_of(machine: Machine, finding: Finding) -> FloatArray:
    """The program's variables, from the row that fits best."""
    fit, row = (
        finding.ranking.fits[finding.short],
        finding.ranking.table.explanations[finding.short],
    )
    x, mix = np.zeros(VARIABLES), fit["mix"]
    if len(row.phases) > 1:
        x[:3] = mix
    else:
        x[finding.phase] = fit["size"]
        x[AXIS] = row.axis_rad - machine.axes_rad[finding.phase]
    x[:3] /= 1 + 2 / 3 * x[:3]
    return x


def _short_of(machine: Machine, readings: Readings, x: FloatArray, std: float) -> Short:
    loop = (
        complex(1, x[LAG] * readings.speed_rad_s / machine.rated_electrical_rad_s)
        * machine.resistance_ohm
    )
    a, b, c = (severity / (1 - 2 / 3 * severity) / loop for severity in x[:3].tolist())
    return Short(
        (a, b, c), std / machine.resistance_ohm, float(x[AXIS]), 1 + float(x[RESISTANCE_ERROR])
    )


def candidates_of(
    x: FloatArray, phase: int, doubt_rad: float, several: bool = True
) -> tuple[str, ...]:
    """Axes repeat every 180°, so that of phase c lies 60° ahead of phase a's.

    A lag that is in doubt leaves the axis open to one side, which `doubt_rad` gives by its sign.
    """
    severities = x[:3].tolist()
    second = max({0, 1, 2} - {phase}, key=severities.__getitem__)
    if several and severities[second] > 0.3 * severities[phase]:
        return PHASES[phase], PHASES[second]
    for off_rad in (x[AXIS], x[AXIS] + doubt_rad):
        if abs(off_rad) > _BETWEEN_RAD:
            return PHASES[phase], PHASES[(phase + (2 if off_rad > 0 else 1)) % 3]
    return (PHASES[phase],)


def read_finding(
    machine: Machine, readings: Readings, finding: Finding, present: bool, std: float
) -> Fields:
    x = guess_of(machine, finding)
    if not present:
        x[AXIS] = 0.0
    std = math.hypot(std, present * _FIRST_SHARE * x[finding.phase])
    fields = readings.winding(_short_of(machine, readings, x, std), present)
    if finding.is_fault:
        fields["phase_candidates"] = candidates_of(x, finding.phase, 0.0)
    fields["evidence"], fields["test_ratios"] = finding.evidence, finding.test_ratios()
    return fields


def read_program(
    machine: Machine,
    readings: Readings,
    program: Record,
    x: FloatArray,
    baseline_std: float,
    trip_sigma: float,
    smallest: float,
) -> Fields:
    phase = int(np.argmax(x[:3]))
    free = np.flatnonzero((program["high"] > 0) | (np.arange(VARIABLES) >= AXIS))
    slopes = np.zeros(VARIABLES)
    slopes[phase] = 1.0
    slopes[RESISTANCE_ERROR] = x[phase]  # severity goes with the true resistance
    curvature = program["curvature"][np.ix_(free, free)]
    variance = slopes[free] @ np.linalg.solve(curvature, slopes[free])
    tangent = x[LAG] * readings.speed_rad_s / machine.rated_electrical_rad_s
    share = math.hypot(_MODEL_SHARE, _MODEL_RAD * tangent)
    variance += (share * x[phase]) ** 2 + (_BALANCED_SHARE * (x[:3].sum() - x[phase])) ** 2
    std = math.sqrt(max(0.0, float(variance)) + baseline_std**2)
    noise = math.hypot(program["curvature"][phase, phase] ** -0.5, baseline_std)
    evidence = float(min(x[phase] / (trip_sigma * noise), x[phase] / smallest))
    present = x[phase] > max(3 * noise, 0.5 * smallest)
    fields = readings.winding(_short_of(machine, readings, x, std), bool(present))
    fields["evidence"], fields["test_ratios"] = evidence, {"short": round(evidence, 3)}
    if present:
        faint = _RESOLVING_STDS * math.hypot(program["onset_std"], baseline_std) / x[phase]
        doubt_rad = -math.atan(tangent) * min(1.0, faint**2)
        fields["phase_candidates"] = candidates_of(
            x, phase, doubt_rad, bool(program["clearly_several"])
        )
    return fields
