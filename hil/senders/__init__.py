"""The inverter's end of each live source."""

from .sender import Sender, open_sender

__all__ = ["Sender", "open_sender"]
