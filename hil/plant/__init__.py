"""The simulated drive: inverter, coil-level machine, controller, load, sensors and heat."""

from .schedule import Command
from .stepping import Plant, simulate
from .truth import Run, Truth

__all__ = ["Command", "Plant", "Run", "Truth", "simulate"]
