"""The tables of a config that only the daemon reads."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..estimator.errors import InputError, require_positive
from .clients.endpoints import DEFAULT_ENDPOINT, check_endpoint


@dataclass(frozen=True)
class Publish:
    """The `[publish]` table."""

    endpoint: str = DEFAULT_ENDPOINT
    control_endpoint: str | None = None
    """Takes `clear` from other users and hosts. The daemon's own user needs none."""
    secret_key_file: Path | None = None
    """The daemon's key pair, which turns CURVE on."""
    allowed_key_files: tuple[Path, ...] = ()
    """Public keys that may subscribe: files, or folders of `*.key` files."""
    control_key_files: tuple[Path, ...] | None = None
    """Public keys that may use `control_endpoint`; by default, those that may subscribe."""
    allow_insecure: bool = False
    """Serve beyond this host without CURVE."""

    def __post_init__(self) -> None:
        check_endpoint(self.endpoint)
        if self.control_endpoint is not None:
            check_endpoint(self.control_endpoint)
        if self.control_endpoint == self.endpoint:
            raise InputError("control_endpoint must differ from endpoint")
        if self.secret_key_file and not self.allowed_key_files:
            raise InputError("secret_key_file needs allowed_key_files, the clients to let in")
        if (self.allowed_key_files or self.control_key_files) and not self.secret_key_file:
            raise InputError("a list of keys needs secret_key_file; `turnwatch keygen` makes one")


@dataclass(frozen=True)
class Storage:
    """The `[storage]` table."""

    directory: Path | None = None
    max_events: int = 10_000
    black_box_mb: float = 200.0
    """For all black box files together; 0 saves none."""
    black_box_before_s: float = 1.0
    black_box_after_s: float = 0.5

    def __post_init__(self) -> None:
        require_positive(self, "max_events", "black_box_before_s")
        require_positive(self, "black_box_mb", "black_box_after_s", or_zero=True)
        if self.black_box_before_s + self.black_box_after_s > 30:
            raise InputError("black_box_before_s and black_box_after_s may add up to 30 at most")

    @property
    def state_directory(self) -> Path:
        if self.directory is not None:
            return self.directory
        from_systemd = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        return Path(os.path.abspath(from_systemd or Path(home, "turnwatch")))


@dataclass(frozen=True)
class DaemonSettings:
    """The `[daemon]` table."""

    no_data_s: float = 0.1
    """How long the source may be silent before the verdict is withdrawn."""
    max_backlog_s: float = 12.0
    """How far the estimator may fall behind and still catch up. Beyond it, samples are dropped."""
    hang_s: float = 2.0
    """How long a process may be silent before it is restarted."""
    cpus: tuple[int, ...] = ()
    realtime_priority: int | None = None
    metrics_listen: str | None = None
    """host:port of the Prometheus page."""
    gather_s: float = 0.0
    """How long samples may gather before they are read: less work, and a trip that much later."""

    def __post_init__(self) -> None:
        limits_s = {"no_data_s": (0.01, 60), "max_backlog_s": (0.05, 60), "hang_s": (0.5, 600)}
        for name, (least, most) in limits_s.items():
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} must be {least} to {most}, not {getattr(self, name)}")
        most_s = min(0.025, self.no_data_s / 2)
        if not 0 <= self.gather_s <= most_s:
            raise InputError(f"gather_s must be 0 to {most_s:g}, not {self.gather_s}")
        if self.realtime_priority is not None and not 1 <= self.realtime_priority <= 99:
            raise InputError(f"realtime_priority must be 1 to 99, not {self.realtime_priority}")
        if any(not 0 <= cpu < 8192 for cpu in self.cpus):
            raise InputError(f"cpus must be numbers from 0 to 8191, not {list(self.cpus)}")
