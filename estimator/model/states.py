"""The places of the model's unknowns in one vector. A pair is a complex number."""

from .iron import SHAPES

_taken = 0


def _next(count: int = 1) -> int:
    global _taken
    _taken += count
    return _taken - count


# The fast states, which the filter corrects in every frame.
FLUX = _next(2)  # of the stator: the integral of its voltage
ANGLE, SPEED, ACCELERATION = _next(), _next(), _next()
ANGLE_OFFSET = _next()  # the true angle less the measured one
REMAINDER = _next(2)  # flux, in the rotor's frame, that the map lacks at this operating point
FAST = _taken

# The machine.
RESISTANCE = _next()  # its error, as a share
IRON_LOSS = _next()  # its current at rated voltage, as a share of rated current
LOSS_TANGENT = _next()  # of the inductances: at one speed it passes for resistance
HARMONICS = _next(12)  # pairs, in the rotor's frame: orders -6, 6, -12 and 12, and ±1 of the shaft
# The inverter.
# Volts: its pattern, and a fundamental beyond that, since the machine has harmonics too.
DEAD_TIME = _next(2)
DELAY = _next()  # of the voltage
HOLD = _next()  # a voltage that is held for a sample is not the sinusoid through it
# The sensors.
VOLTAGE_OFFSET, CURRENT_OFFSET = _next(2), _next(2)
ANGLE_DELAY = _next()
ANGLE_RIPPLE = _next(4 + 4)  # pairs: once and twice a revolution, once and twice a period
SUM = _next(3)  # what three currents sum to besides their gains: an offset, and a pair per ampere
# Pairs: the negative sequence of each cause of unbalance, for each unit of its signal.
JOINT, CURRENT_GAIN, VOLTAGE_GAIN = _next(2), _next(2), _next(2)
CURRENT_SKEW, VOLTAGE_SKEW = _next(2), _next(2)  # in radians at rated speed
BUS_RIPPLE = _next(2)  # as a share of the bus, where it has twice the electrical frequency
# What the model leaves, as shares of rated flux.
STRAY = _next(2)  # negative sequence
THIRDS = _next(4)  # the third harmonic in either sequence
# A short: for the lagged voltage and then for its change with the lag, the balanced part of the
# conductance and the pair of the other part, each times the nominal resistance.
SHORT = _next(6)
LOOP_START = _next(2)  # the lagged voltage at the short's onset, for an onset that is mistimed
DIRECT = _next(2)  # a direct current that decays as in that loop, as a share of rated current
MAP = _next(SHAPES)
STATES = _taken
