"""The inverter's end of each live source."""

from ...drivers.pacing import Pacer
from .sender import Sender, open_sender

__all__ = ["Pacer", "Sender", "open_sender"]
