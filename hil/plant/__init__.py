"""The simulated drive: inverter, coil-level machine, controller, load, sensors and heat."""

from .schedule import Command
from .stepping import Plant, simulate

__all__ = ["Command", "Plant", "simulate"]
