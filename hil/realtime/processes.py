"""Turnwatch commands as child processes that never outlive the one that started them."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Self

from ...drivers.layout import Layout
from ...drivers.signals import Signals
from ...drivers.source import SourceSettings
from ...service.config import Config
from ...service.settings import Publish, Storage
from ..scenario import Scenario

_PR_SET_PDEATHSIG = 1
_PATIENCE_S = 5.0
_CLI = f"{(__package__ or '').rsplit('.', 2)[0]}.service.cli"


class Process:
    """`turnwatch <words>`, with its output in `<folder>/<name>.log`."""

    def __init__(self, name: str, folder: Path, *words: object) -> None:
        self.name = name
        self.killed = False
        self._log = folder / f"{name}.log"
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", _CLI, *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C reaches the parent alone, which then tidies up
                preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)),
            )

    def failure(self) -> str | None:
        """Its last words, if it has ended without being told to."""
        if self.killed or (status := self._process.poll()) is None:
            return None
        lines = self._log.read_text(errors="replace").strip().splitlines()
        last = lines[-1].removeprefix("turnwatch: ") if lines else "no output"
        return f"the {self.name} ended with status {status}: {last}"

    def kill(self) -> None:
        """As a power cut would: it and its own children, with no warning."""
        self.killed = True
        if self._process.poll() is None:
            os.killpg(self._process.pid, signal.SIGKILL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.terminate()
        try:
            self._process.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self.kill()
            self._process.wait()


def free_address(kind: socket.SocketKind) -> str:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def private_config(scenario: Scenario, folder: Path, endpoint: str | None = None) -> Config:
    """For a daemon of the scenario's own: free ports, and state that touches no real daemon's."""
    config, sensors = scenario.config, scenario.sensors
    channels = {"ia": True, "ib": True, "ic": sensors.currents == 3}
    channels |= {"vab": True, "vbc": True, "vca": True, "theta": sensors.angle}
    channels |= {"omega": sensors.speed, "winding_temp": sensors.winding_temp}
    delays = {k: v for k, v in vars(config.signals).items() if k.endswith("_delay_s")}
    return replace(
        config,
        signals=Signals(**delays),
        source=SourceSettings(
            sample_rate_hz=scenario.sample_rate_hz,
            listen=free_address(socket.SOCK_DGRAM),
            layout=Layout(channels=tuple(name for name, measured in channels.items() if measured)),
        ),
        publish=Publish(endpoint or f"tcp://{free_address(socket.SOCK_STREAM)}"),
        storage=Storage(folder / "state"),
        daemon=replace(config.daemon, metrics_listen=None),
    )
