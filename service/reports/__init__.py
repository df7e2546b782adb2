"""Pages for people: the offline report of a run, and the live view of a daemon."""

from .live import serve_live
from .recording import RecordingReport

__all__ = ["RecordingReport", "serve_live"]
