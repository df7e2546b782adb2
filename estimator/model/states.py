"""What the healthy model leaves to be learned: the places of its states. Pairs are complex."""

from .iron import SHAPES

# These move from frame to frame.
STATOR_FLUX = 0  # pair: the integral of the voltage
ANGLE, SPEED, ACCELERATION = 2, 3, 4
WOBBLE = 5  # the slow part of the encoder's rounding
REMAINDER = 6  # pair: flux, in the rotor's frame, that the map lacks at this current
MOVING = 8
# These feed the integral of the voltage.
RESISTANCE = 8  # a share of the nominal one
DEAD_TIME, DEAD_TIME_SHAPE = 9, 10
DEAD_TIME_SPARED = 11  # in the leg that discontinuous modulation rests
DEAD_TIME_SINE = 12  # its fundamental, beyond what its harmonics show
VOLTAGE_OFFSET, CURRENT_OFFSET = 13, 15  # pairs
# Pairs: the negative sequence of a short, a joint, and the current and voltage sensors' gains.
SHORT, JOINT, CURRENT_GAIN, VOLTAGE_GAIN = 17, 19, 21, 23
# Pairs, in radians at rated speed: that of currents which are read at different instants. One goes
# with the current's mean slope, and one with the slope that it lacks between the inverter's pulses.
SKEW, PULSE_SKEW = 25, 27
UNBALANCE, UNBALANCES = SHORT, 12
FEEDING = 29
DELAY, HOLD = 29, 30
IRON_LOSS = 31  # its current at rated voltage, as a share of rated current
ENCODER_OFFSET = 32  # the true angle less the measured one
ENCODER_DELAY = 33
AGILITY = 34  # the acceleration that rated current gives, in rated speeds a second
ENCODER_RIPPLE = 35  # four pairs: once and twice a revolution, once and twice a period
HARMONICS = 43  # six pairs, in the rotor's frame: orders -6, 6, -12, 12, and ±1 of the shaft
MAP = 55
STATES = MAP + SHAPES
