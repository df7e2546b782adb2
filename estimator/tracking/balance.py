"""The healthy machine's flux balance: Johnson's (2016) voltage equation (5.5), integrated.

    integral of (v - R i) dt  =  exp(j theta) flux(i exp(-j theta))

It holds in any transient, and needs no derivative of a measurement. Its value is taken at the
measured signals, and its slopes against the states at the anchor. `integral.py` has the left side.
"""

import math

from ..model import states as s
from ..model.iron import (
    FLUX_D,
    FLUX_Q,
    MAGNET,
    SHAPES,
    SLOPE_CROSS,
    SLOPE_D,
    SLOPE_Q,
    against,
    fill_shapes,
    flux_and_slopes,
    through,
)
from ..model.samples import FloatArray
from ..model.vectors import length, unit, wrapped
from ..numerics.compiled import Record, kernel
from .belief import CURRENT_D, CURRENT_Q
from .known_short import steadied
from .terms import LIGHT_SHARE, flux_of, loss_siemens, pair, put, put_pair, slope_errors, telling

_LOST_SHARE = 0.5  # of rated flux: a doubt so large that the flux implies no current
_NEAR_SHARE, _LONGEST_MOVE = 0.02, 0.5  # of rated current
_NEWTON_STEPS = 5


@kernel
def _harmonics_wb(belief: Record, nominal: Record, step: Record) -> complex:
    """Also notes their slopes, and those of the encoder's ripple."""
    axis, flux_wb = step.d_axis, 0j
    third = axis * axis * axis
    sixth, shaft = third * third, unit(belief.mean[s.ANGLE] / nominal.pole_pairs)
    for order, turn in enumerate((sixth, sixth * sixth, shaft)):
        for side, wave in enumerate((turn.conjugate(), turn)):
            place, wave_wb = s.HARMONICS + 4 * order + 2 * side, nominal.rated_flux_wb * axis * wave
            put_pair(step.slopes, place, wave_wb, 1j * wave_wb)
            flux_wb += pair(belief.mean, place) * wave_wb
    for order, wave in enumerate((shaft, shaft * shaft, axis, axis * axis)):
        place = s.ENCODER_RIPPLE + 2 * order
        step.slopes[2, place], step.slopes[2, place + 1] = wave.real, wave.imag
    return flux_wb


@kernel
def _shape_wb(anchor: Record, shape: int) -> complex:
    """What one shape of the map adds at the anchor, and with the swing round it."""
    shapes, swing_a = anchor.shapes, anchor.swing_a
    slopes_h = shapes[SLOPE_D, shape], shapes[SLOPE_Q, shape], shapes[SLOPE_CROSS, shape]
    return complex(shapes[FLUX_D, shape], shapes[FLUX_Q, shape]) + through(slopes_h, swing_a)


@kernel
def flux_misfit_wb(
    belief: Record, nominal: Record, frame: Record, step: Record, shapes: FloatArray
) -> complex:
    """The current that the flux implies less the measured one, times the inductance there.

    Flux is the cause. A short's current is no part of it, however far off the map that would lead.
    """
    mean, axis, anchor = belief.mean, step.d_axis, belief.anchor
    to_rotor = axis.conjugate() * (1 / step.shrink)
    winding_a = (step.current_a - belief.stray_a - belief.short.current_a) * to_rotor
    # This form of the delay is exact for both sequences, which keeps its slope true at any size.
    late_rad = anchor.speed_rad_s * mean[s.DELAY]
    flux_wb = pair(mean, s.STATOR_FLUX) * (1 - late_rad**2 / 2 + late_rad**4 / 24)
    flux_wb -= mean[s.DELAY] * (1 - late_rad**2 / 6) * frame.voltage_v
    flux_wb = (flux_wb - _harmonics_wb(belief, nominal, step)) * to_rotor
    # A voltage that is held, or averaged, over a sample differs from the sinusoid through it.
    flux_wb *= 1 - mean[s.HOLD] * (anchor.speed_rad_s * frame.period_s) ** 2
    flux_wb -= pair(mean, s.REMAINDER)
    doubt_wb2 = belief.covariance[0, 0] + belief.covariance[1, 1] + frame.drift_doubt_wb2
    lost = doubt_wb2 > (_LOST_SHARE * nominal.rated_flux_wb) ** 2 or belief.open_phases.any()
    # The newest weights set the flux at the anchor. Steadier ones give its change from there.
    for shape in range(SHAPES):
        flux_wb -= _shape_wb(anchor, shape) * (mean[s.MAP + shape] - anchor.steady_weights[shape])
    at_a, slopes_h, implied_a = belief.implied_a, (1.0, 1.0, 0.0), 0j
    for attempt in range(_NEWTON_STEPS + 1):  # it mostly starts at its answer
        lost = lost or attempt == _NEWTON_STEPS
        at_a = winding_a if lost else at_a
        fill_shapes(nominal.iron, at_a, shapes)
        mapped_wb, slopes_h = flux_and_slopes(nominal.iron, at_a, shapes, anchor.steady_weights)
        move_a = against(slopes_h, flux_wb - mapped_wb)
        implied_a, moved = at_a + move_a, length(move_a) / nominal.rated_current_a
        if lost or moved < _NEAR_SHARE:
            break
        at_a += move_a * min(1.0, _LONGEST_MOVE / moved)
    belief.implied_a = winding_a if lost else implied_a
    step.slopes_h[0], step.slopes_h[1], step.slopes_h[2] = slopes_h
    # The swing too is taken from the flux. That of the measured current would share its noise.
    step.swing_dq_a = (belief.implied_a - anchor.current_dq_a) * step.shrink
    misfit_wb = through(slopes_h, implied_a - winding_a) * axis * step.shrink
    if belief.short.present:
        noise_a = math.sqrt((belief.noise[CURRENT_D] + belief.noise[CURRENT_Q]) / frame.samples)
        swing_a = steadied(belief.short.sequences_a, step.swing_dq_a * axis, 3 * noise_a, step)
        step.swing_dq_a = swing_a * axis.conjugate()
        errors = slope_errors(step, step.swing_dq_a)
        for part in range(3):
            misfit_wb -= belief.short.slope_error[part] * errors[part]
    return complex(misfit_wb)


@kernel
def angle_misfit_rad(belief: Record, frame: Record, step: Record) -> float:
    mean = belief.mean
    expected_rad = mean[s.ANGLE] - mean[s.ENCODER_OFFSET] + mean[s.WOBBLE]
    expected_rad -= mean[s.ENCODER_DELAY] * step.speed_rad_s
    for place in range(s.ENCODER_RIPPLE, s.HARMONICS):
        expected_rad += mean[place] * step.slopes[2, place]
    return 0.0 if math.isnan(frame.angle_rad) else wrapped(frame.angle_rad - expected_rad)


@kernel
def linearise(belief: Record, nominal: Record, frame: Record, step: Record) -> None:
    """The slopes of the model's flux and angle against each state."""
    anchor, rows, axis = belief.anchor, step.slopes, step.d_axis * step.shrink
    steady_a = anchor.current_dq_a
    flux_wb, slopes_h = flux_and_slopes(nominal.iron, steady_a, anchor.shapes, anchor.weights)
    put_pair(rows, s.STATOR_FLUX, -1 + 0j, -1j)
    swing_a = anchor.swing_a
    swung_wb = flux_wb + through(slopes_h, swing_a)
    put(rows, s.ANGLE, axis * (1j * swung_wb - through(slopes_h, 1j * (steady_a + swing_a))))
    put_pair(rows, s.REMAINDER, axis, 1j * axis)
    ohm = nominal.resistance_ohm * min(3.0, max(0.3, 1 + anchor.resistance))
    steady_v = 1j * anchor.held_rad_s * flux_wb + ohm * steady_a
    anchor.pulsed_dq_a = against(slopes_h, steady_v) * (-1j / nominal.rated_rad_s)
    mirrored_a = (steady_a * axis).conjugate() * step.turning
    for place, stray_a in (  # what each pair adds to the current that is read
        (s.CURRENT_OFFSET, 1 + 0j),
        (s.SHORT, (steady_v * axis).conjugate() * (step.turning / nominal.resistance_ohm)),
        (s.CURRENT_GAIN, mirrored_a),
        (s.SKEW, mirrored_a * (anchor.held_rad_s / nominal.rated_rad_s)),
        (s.PULSE_SKEW, step.pulsed_a.conjugate() * step.turning),
    ):
        put_pair(rows, place, -flux_of(step, stray_a), -flux_of(step, 1j * stray_a))
    put(
        rows,
        s.IRON_LOSS,
        -axis * through(slopes_h, 1j * anchor.held_rad_s * flux_wb * loss_siemens(nominal)),
    )
    told = telling(steady_a, 2 * LIGHT_SHARE * nominal.rated_current_a)
    put(rows, s.DELAY, axis * steady_v)
    put(rows, s.HOLD, axis * flux_wb * (anchor.held_rad_s * frame.period_s) ** 2)
    for shape in range(SHAPES):
        shape_wb = _shape_wb(anchor, shape) * (1.0 if shape == MAGNET else told)
        put(rows, s.MAP + shape, axis * shape_wb)
    rows[2, s.ANGLE], rows[2, s.WOBBLE], rows[2, s.ENCODER_OFFSET] = 1.0, 1.0, -1.0
    rows[2, s.ENCODER_DELAY] = -anchor.held_rad_s
