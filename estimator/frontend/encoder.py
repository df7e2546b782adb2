"""How far the measured angle can be trusted, judged only by how smoothly a rotor must turn."""

import math

import numpy as np

from ..model.vectors import wrapped
from ..numerics.compiled import Record, kernel, record_type

BANDWIDTH_RAD_S = 250.0
_SMALLEST_JUMP_RAD = 0.008
_MOST_LAG_RAD = 0.15
_COARSEST_RAD = 3.5  # three sectors of Hall sensors, since two edges may happen to fit
_FADING_RAD_S = 100.0  # a rotor that stands shows nothing of its encoder

ENCODER = record_type(
    steps=np.int64,
    measured_rad=float,  # unwrapped
    smooth_rad=float,
    speed_rad_s=float,
    acceleration_rad_s2=float,
    roughness_rad=float,  # recent peak of the second difference: about one count
    jumped_at_rad=float,
    lag_rad=float,  # of the smooth angle, over the last millisecond
    sway_rad2=float,  # the recent peak of its square
)


@kernel
def jump_threshold_rad(encoder: Record) -> float:
    return max(_SMALLEST_JUMP_RAD, 2.5 * float(encoder.roughness_rad))


@kernel
def note_roughness(encoder: Record, bend_rad: float, step_s: float) -> None:
    # It grows by steps, so that one glitch is not taken for a coarse encoder.
    believed_rad = min(abs(bend_rad), 1.5 * encoder.roughness_rad + 0.002)
    kept = 1 - step_s * min(1.0, abs(encoder.speed_rad_s) / _FADING_RAD_S)
    encoder.roughness_rad = max(encoder.roughness_rad * kept, believed_rad)


@kernel
def is_a_count(encoder: Record, jump_rad: float) -> bool:
    """Jumps that follow one another closely are a coarse sensor's counts, as a Hall sensor's."""
    close = abs(encoder.measured_rad - encoder.jumped_at_rad) < _COARSEST_RAD
    encoder.jumped_at_rad = encoder.measured_rad + jump_rad
    if close:
        encoder.roughness_rad = min(abs(jump_rad), math.pi / 3)
    return bool(close)


@kernel
def follow(encoder: Record, measured_rad: float, step_s: float, jumped: bool) -> None:
    """A critically damped third-order tracker, which starts as a straight line through all."""
    coasted_rad = encoder.speed_rad_s * step_s
    turn_rad = coasted_rad + wrapped(measured_rad - encoder.measured_rad - coasted_rad)
    encoder.measured_rad += turn_rad
    encoder.steps += 1
    if encoder.steps <= 2:
        encoder.speed_rad_s = wrapped(turn_rad) / step_s if encoder.steps == 2 else 0.0
        encoder.acceleration_rad_s2 = encoder.lag_rad = encoder.sway_rad2 = 0.0
        encoder.smooth_rad, encoder.jumped_at_rad = encoder.measured_rad, math.inf
        return
    encoder.smooth_rad += turn_rad if jumped else coasted_rad
    encoder.smooth_rad += 0.5 * encoder.acceleration_rad_s2 * step_s**2
    encoder.speed_rad_s += encoder.acceleration_rad_s2 * step_s
    error_rad = encoder.measured_rad - encoder.smooth_rad
    # A light rotor outruns that bandwidth, which then widens.
    outrun = max(1.0, abs(encoder.lag_rad) / (_MOST_LAG_RAD + encoder.roughness_rad)) ** 2
    gain = min(0.5, max(outrun * BANDWIDTH_RAD_S * step_s, 2 / (encoder.steps + 2)))
    encoder.smooth_rad += (1 - (1 - gain) ** 3) * error_rad
    encoder.speed_rad_s += 1.5 * gain**2 * (2 - gain) * error_rad / step_s
    if encoder.steps * step_s * BANDWIDTH_RAD_S > 2:
        encoder.acceleration_rad_s2 += gain**3 * error_rad / step_s**2
    encoder.lag_rad += min(0.5, 1000 * step_s) * (error_rad - encoder.lag_rad)
    encoder.sway_rad2 = max(encoder.sway_rad2 * (1 - min(0.5, 100 * step_s)), encoder.lag_rad**2)
    if abs(error_rad) > 2:
        encoder.steps = 0
