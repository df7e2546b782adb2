"""An extended Kalman filter over the healthy model's states, one frame at a time.

What it leaves over, the innovation, is white while the model holds.
"""

import math

import numpy as np

from ..model import states as s
from ..model.iron import SHAPES, against
from ..model.samples import FloatArray
from ..model.vectors import dragged, length
from ..numerics.compiled import Record, kernel, record_type
from .anchor import (
    doubt_slopes,
    drop_anchor,
    follow_speed,
    move_anchor,
    note_novelty,
    quiet_voltage_v,
)
from .balance import angle_misfit_rad, flux_misfit_wb, linearise
from .correction import correct
from .doubt import add_along, add_drift, add_stray_doubt, doubt_new_ground, frame_noise, set_fading
from .integral import integrate_voltage
from .noise import adapt_noise, average_innovations
from .shunts import fading_a
from .swing import foresee_swing, learn_swing
from .terms import LIGHT_SHARE, flux_of, pair

_FADED_FRAMES = 4.0  # for which such an error keeps its sign
_ASTRAY_RAD = 0.7  # in a frame: a speed so far from the signals' own may lock on an alias
_FADING_OF = np.array([0, 1, 2, 2])  # for the states from the acceleration on

SCRATCH = record_type(
    shapes=(float, (5, SHAPES)), noise=(float, (3, 3)), spread=(float, (3, s.STATES))
)


@kernel
def transition(step: Record, errors: FloatArray, width: int) -> None:
    """Carry the first columns of a matrix of state errors through one frame.

    Most of the flux's error turns with the rotor. It is turned with the estimated one, or that
    estimate's jitter would seem to tell the resistance from the magnets.
    """
    step_s, cos, sin = step.step_s, step.twist.real, step.twist.imag
    for column in range(width):
        alpha, beta = errors[s.STATOR_FLUX, column], errors[s.STATOR_FLUX + 1, column]
        errors[s.STATOR_FLUX, column] = cos * alpha - sin * beta
        errors[s.STATOR_FLUX + 1, column] = sin * alpha + cos * beta
    for state in range(s.MOVING, s.FEEDING):
        alpha, beta = step.feed[0, state - s.MOVING], step.feed[1, state - s.MOVING]
        for column in range(width):
            errors[s.STATOR_FLUX, column] += alpha * errors[state, column]
            errors[s.STATOR_FLUX + 1, column] += beta * errors[state, column]
    for column in range(width):
        gained = step_s * errors[s.ACCELERATION, column]
        errors[s.ANGLE, column] += step_s * (errors[s.SPEED, column] + 0.5 * gained)
        errors[s.SPEED, column] += gained
        errors[s.ACCELERATION, column] += step.pulled_rad_s * errors[s.AGILITY, column]
    for state in range(s.ACCELERATION, s.MOVING):
        fading = step.fading[_FADING_OF[state - s.ACCELERATION]]
        for column in range(width):
            errors[state, column] *= fading


@kernel
def _carry_covariance(covariance: FloatArray, step: Record) -> None:
    """F P F', where F changes only the first few rows."""
    transition(step, covariance, s.STATES)
    for one in range(s.MOVING):
        for two in range(one):
            covariance[one, two], covariance[two, one] = covariance[two, one], covariance[one, two]
        for two in range(s.MOVING, s.STATES):
            covariance[two, one] = covariance[one, two]
    transition(step, covariance, s.MOVING)
    for one in range(s.MOVING):
        for two in range(one):
            covariance[one, two] = covariance[two, one]


@kernel
def forget(belief: Record, state: int, mean: float, std: float) -> None:
    for other in range(s.STATES):
        belief.covariance[state, other] = belief.covariance[other, state] = 0.0
    belief.mean[state], belief.covariance[state, state] = mean, std * std


@kernel
def _find_rotor(belief: Record, prior: Record, nominal: Record, frame: Record) -> None:
    """Start the moving states anew, one step before this frame."""
    speed_rad_s, rated_rad_s = frame.rough_rad_s, nominal.rated_rad_s
    angle_rad = frame.angle_rad + belief.mean[s.ENCODER_OFFSET]
    if math.isnan(angle_rad):  # the active flux, that of the stator less Lq i, lies on the d axis
        emf_v = frame.voltage_v - nominal.resistance_ohm * frame.current_a
        active_v = -1j * emf_v - speed_rad_s * nominal.iron.inductance_q_h * frame.current_a
        active_v *= math.copysign(1.0, speed_rad_s)
        angle_rad = math.atan2(active_v.imag, active_v.real)
    to_rotor = complex(math.cos(angle_rad), -math.sin(angle_rad))
    for axis in range(2):
        forget(belief, s.STATOR_FLUX + axis, 0.0, 10 * nominal.rated_flux_wb)
        forget(belief, s.REMAINDER + axis, 0.0, 0.01 * nominal.rated_flux_wb)
    forget(belief, s.ANGLE, angle_rad - speed_rad_s * frame.step_s, 0.5)
    forget(belief, s.SPEED, speed_rad_s, 0.1 * rated_rad_s)
    forget(belief, s.ACCELERATION, 0.0, 2 * rated_rad_s)
    forget(belief, s.WOBBLE, 0.0, 0.2 * frame.roughness_rad)
    for first in (s.ENCODER_RIPPLE, s.HARMONICS + 8):  # the shaft may have turned by any pole pairs
        for state in range(first, first + 4):
            forget(belief, state, 0.0, math.sqrt(prior.covariance[state, state]))
    anchor = belief.anchor
    drop_anchor(belief, nominal, frame.current_a * to_rotor)
    anchor.speed_rad_s = anchor.held_rad_s = anchor.familiar_rad_s = speed_rad_s
    anchor.voltage_dq_v = frame.voltage_v * to_rotor
    anchor.ripple_a2 = (0.02 * nominal.rated_current_a) ** 2
    belief.voltage_v = frame.voltage_v
    for scale in range(len(belief.average_weight)):
        belief.average[scale, 0] = belief.average[scale, 1] = 0j


@kernel
def track(
    belief: Record, prior: Record, nominal: Record, frame: Record, step: Record, scratch: Record,
    doubt_a: float,
) -> None:  # fmt: skip
    """Take one frame, whose current may be `doubt_a` further off than it says."""
    mean, anchor = belief.mean, belief.anchor
    astray_rad = abs(mean[s.SPEED] - frame.rough_rad_s) * frame.step_s
    if frame.first or belief.age == 0 or astray_rad > _ASTRAY_RAD:
        belief.age, belief.maturity = 0, 0.0
        _find_rotor(belief, prior, nominal, frame)
    integrate_voltage(belief, nominal, frame, step)
    step.ripple_rad = length(pair(mean, s.ENCODER_RIPPLE + 6))  # twice a period
    foresee_swing(belief, step, step.ripple_rad + frame.roughness_rad / math.sqrt(12))
    misfit_wb = flux_misfit_wb(belief, nominal, frame, step, scratch.shapes)
    d_h, q_h, cross_h = step.slopes_h[0], step.slopes_h[1], step.slopes_h[2]
    to_rotor = step.d_axis.conjugate() * (1 / step.shrink)
    measured_a, before_a = (
        (step.current_a - belief.stray_a - belief.short.current_a) * to_rotor,
        anchor.current_dq_a,
    )
    missing_a = against((d_h, q_h, cross_h), misfit_wb * to_rotor)
    moved_a, astray_a = move_anchor(
        belief, nominal, measured_a, measured_a + missing_a, frame.step_s
    )
    if belief.age % 16 == 0 or moved_a > 0.02 * nominal.rated_current_a:
        doubt_slopes(belief, (d_h, q_h, cross_h))
    step.swing_dq_a -= (anchor.current_dq_a - before_a) * step.shrink
    for part in range(3):
        step.slope_std[part] = anchor.slope_std[part]

    set_fading(step, nominal, frame, moved_a)
    faded_wb = (1 - step.fading[2]) * complex(mean[s.REMAINDER], mean[s.REMAINDER + 1])
    misfit_wb += faded_wb * step.d_axis * step.shrink
    for state in range(s.ACCELERATION, s.MOVING):
        mean[state] *= step.fading[_FADING_OF[state - s.ACCELERATION]]
    _carry_covariance(belief.covariance, step)
    unsigned_share = add_drift(belief, nominal, frame, step, moved_a)
    doubt_new_ground(belief, prior, nominal)
    linearise(belief, nominal, frame, step)
    frame_noise(belief, frame, step, astray_a, scratch.noise)
    for faded_a in fading_a(belief, nominal, frame, step, missing_a * step.d_axis):
        add_along(scratch.noise, 0, flux_of(step, faded_a), 1.0)
        add_along(
            belief.covariance,
            s.STATOR_FLUX,
            faded_a,
            (step.resistance_ohm * step.step_s) ** 2 * _FADED_FRAMES,
        )
    steady_a = anchor.smooth_dq_a * step.d_axis * step.shrink
    quiet_a = dragged(steady_a, step.current_a, 3 * math.sqrt(step.current_noise_a2))
    step.acceleration_rad_s2 = mean[s.ACCELERATION]
    for kind in range(len(step.unbalances)):
        step.unbalances[kind] = length(pair(mean, s.UNBALANCE + 2 * kind))
    step.quiet_a = dragged(0j, quiet_a, LIGHT_SHARE * nominal.rated_current_a)
    add_stray_doubt(belief, step, misfit_wb, doubt_a, scratch.noise)
    correct(
        belief,
        step,
        scratch,
        (misfit_wb.real, misfit_wb.imag, angle_misfit_rad(belief, frame, step)),
    )

    follow_speed(belief, frame, step)
    learn_swing(anchor, step)
    step.quiet_v = quiet_voltage_v(anchor, frame, step)
    note_novelty(anchor, nominal, step)
    adapt_noise(belief, prior, frame, step, unsigned_share)
    average_innovations(belief, step)
    belief.aged_s += frame.step_s
    belief.frame += 1
    belief.age += 1
    belief.maturity += frame.step_s * (abs(step.speed_rad_s) / math.pi + 20)
    belief.learned += 1
