"""From the outside world to sample blocks: live sources, recorded files and channel mapping."""

from .layout import Layout
from .recording import Recording, open_recording
from .signals import Signals
from .source import Source, SourceSettings, open_source

__all__ = [
    "Layout",
    "Recording",
    "Signals",
    "Source",
    "SourceSettings",
    "open_recording",
    "open_source",
]
