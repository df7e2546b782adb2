"""The closed loop in real time: plant -> daemon -> ZeroMQ -> supervisor -> plant.

This process is the plant. Commands are timed on arrival, so the delays of every link count in them.
"""

import gc
import socket
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ...drivers.pacing import Pacer
from ...estimator.errors import InputError
from ...estimator.model.samples import SampleBlock
from ...service.clients.subscriber import Subscriber
from ...service.config import Config, save_config
from ...service.messages import Status
from ...service.reports.recording import RecordingReport
from ..plant import Command, Plant
from ..plant.truth import Truth
from ..scenario import Scenario
from ..senders import open_sender
from ..supervision.drive_link import DriveLink
from .checks import Result, checks_of
from .processes import Process, free_address, private_config

_STEP_S = 0.005
_MOST_STEPS_AT_ONCE = 5
_MOST_LAG_S = 0.1  # beyond this the plant's clock slips, rather than flood the daemon
_MOST_SLIP_SHARE = 0.2
_SUPERVISOR_SILENT_S = 2.0
_LONGEST_DELAY_S = 1.0  # beyond it, a message's `t` is on some other clock


@dataclass(frozen=True)
class Wiring:
    """Which parts the bench starts, and where it finds the others."""

    daemon_config: Config | None = None
    """That of a daemon which the user started."""
    endpoint: str | None = None
    supervisor_address: str | None = None
    """Where a supervisor which the user started sends its commands."""
    supervised: bool = True
    key_file: Path | None = None
    server_key_file: Path | None = None
    wait_s: float = 120.0


class Bench:
    """Runs a scenario once. `say` is told of each step of the start, and each change after it."""

    def __init__(
        self,
        scenario: Scenario,
        wiring: Wiring,
        report: RecordingReport,
        say: Callable[[str], None],
    ) -> None:
        if wiring.daemon_config and any(f.kind == "kill_daemon" for f in scenario.link_faults):
            raise InputError("this scenario kills the daemon, so the bench must start its own")
        self._scenario, self._wiring, self._report, self._say = scenario, wiring, report, say
        self._checks = checks_of(scenario)
        self._daemon: Process | None = None
        self._processes: list[Process] = []
        self._command = Command()
        self._said: dict[str, object] = {}
        self._heard_s = self._commanded_s = self._longest_silence_s = self._slipped_s = 0.0
        self._losses = np.random.default_rng(scenario.seed)

    def run(self, progress: Callable[[float], None]) -> list[Result]:
        self._scenario.require_live()
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="turnwatch-")))
            config = self._start(stack, folder)
            plant = Plant(self._scenario)
            self._wait_until_ready(config)
            sender = stack.enter_context(open_sender(config.source, config.signals, config.machine))
            self._play(plant, sender.send, progress)
            rig = self._rig_results()
        if self._wiring.supervised or any(c.source == "unsupervised" for c in self._checks):
            for stretch in Plant(self._scenario).stretches():
                self._see_truth("unsupervised", stretch.truth)
        results = [check.result() for check in self._checks]
        for index, check in enumerate(self._checks):
            if check.source == "command" and not self._wiring.supervised:
                results[index] = Result(results[index].name, "skipped", "there was no supervisor")
        return results + rig

    def _start(self, stack: ExitStack, folder: Path) -> Config:
        scenario, wiring = self._scenario, self._wiring
        config = wiring.daemon_config or private_config(scenario, folder, wiring.endpoint)
        if config.source.sample_rate_hz != scenario.sample_rate_hz:
            raise InputError(
                f"the scenario samples at {scenario.sample_rate_hz:g} Hz, "
                f"but the daemon's config says {config.source.sample_rate_hz:g}"
            )
        self._endpoint = wiring.endpoint or config.publish.endpoint
        self._subscriber = Subscriber(
            self._endpoint,
            config.name,
            key_file=wiring.key_file,
            server_key_file=wiring.server_key_file,
        )
        stack.enter_context(self._subscriber)
        address = wiring.supervisor_address or free_address(socket.SOCK_DGRAM)
        self._link = stack.enter_context(DriveLink(address, listen=True))
        path = folder / "config.toml"
        save_config(config, path)
        if wiring.daemon_config is None:
            self._daemon = stack.enter_context(Process("daemon", folder, "run", "--config", path))
            self._processes.append(self._daemon)
        if wiring.supervised and wiring.supervisor_address is None:
            options = {"config": path, "endpoint": self._endpoint, "drive": address}
            keys = {"key": wiring.key_file, "server_key": wiring.server_key_file}
            given = options | keys | vars(scenario.supervisor)
            words = [f"--{k.replace('_', '-')}={v}" for k, v in given.items() if v is not None]
            supervisor = Process("supervisor", folder, "supervise", *words)
            self._processes.append(stack.enter_context(supervisor))
        return config

    def _wait_until_ready(self, config: Config) -> None:
        self._say(f"Waiting for the daemon at {self._endpoint}")
        if self._wiring.supervisor_address:
            self._say(f"Waiting for a supervisor's commands at {self._wiring.supervisor_address}")
        deadline_s = time.monotonic() + self._wiring.wait_s
        daemon_ready, supervisor_ready = False, not self._wiring.supervised
        while not (daemon_ready and supervisor_ready):
            for process in self._processes:
                if failure := process.failure():
                    raise InputError(failure)
            if time.monotonic() > deadline_s:
                awaited = f"drive {config.name!r} of a daemon at {self._endpoint} was not ready"
                if daemon_ready:
                    awaited = f"no supervisor sent a command ({self._link.refused} were malformed)"
                raise InputError(f"{awaited} within {self._wiring.wait_s:g} s")
            if status := self._subscriber.latest(0.05):
                if status.state == "fault":
                    raise InputError("the daemon holds a latched fault: run `turnwatch clear`")
                if status.state != "unknown":
                    raise InputError("the daemon is already judging samples from another sender")
                daemon_ready = status.reason == "no_data"
            supervisor_ready |= bool(list(self._link.receive()))

    def _play(
        self, plant: Plant, send: Callable[[SampleBlock], None], progress: Callable[[float], None]
    ) -> None:
        rows = max(round(_STEP_S * self._scenario.sample_rate_hz), 1)
        pacer, lag_s = Pacer(), 0.0
        gc.freeze()  # a full collection would stall the plant for a tenth of a second
        while plant.rows_left:
            steps = min(1 + int(lag_s / _STEP_S), _MOST_STEPS_AT_ONCE)  # longer ones cost less
            run = plant.step(min(steps * rows, plant.rows_left), self._command)
            if (lag_s := pacer.wait(plant.t_s)) > _MOST_LAG_S:
                self._slipped_s += lag_s
                pacer = Pacer()
            if self._link_is_up(plant.t_s):
                send(run.samples)
            self._report.add_samples(run.samples)
            self._see_truth("truth", run.truth)
            while status := self._subscriber.receive(0):
                self._hear(status, plant.t_s)
            if self._wiring.supervised:
                self._obey(plant.t_s, run.truth)
            progress(plant.t_s / self._scenario.duration_s)

    def _hear(self, status: Status, now_s: float) -> None:
        """A verdict on samples belongs to their time; one on silence, to the present."""
        t_s = now_s
        if status.reason != "no_data" and status.t is not None:
            t_s = status.t if 0 <= now_s - status.t <= _LONGEST_DELAY_S else now_s
        self._heard_s = max(self._heard_s, t_s)
        self._report.add_status(status.fields | {"t": self._heard_s})
        self._see("status", t_s, status.fields, "state")

    def _link_is_up(self, t_s: float) -> bool:
        up = True
        for fault in self._scenario.link_faults:
            if not fault.active(t_s):
                continue
            if fault.kind != "kill_daemon":
                up &= fault.kind == "loss" and self._losses.random() >= fault.share
            elif self._daemon is not None and not self._daemon.killed:
                self._daemon.kill()
                self._say(f"{t_s:8.3f} s  daemon      killed")
        return up

    def _obey(self, t_s: float, truth: Truth) -> None:
        """The last command holds until the next."""
        self._longest_silence_s = max(self._longest_silence_s, t_s - self._commanded_s)
        for message in self._link.receive():
            given = {field.name: message.get(field.name) for field in fields(Command)}
            self._command = Command(**{k: v for k, v in given.items() if v is not None})
            self._commanded_s = t_s
            self._report.add_command(t_s, message)
            self._see("command", t_s, message, "mode")
            if len(truth.t_s):
                demand_nm, speed_rpm = truth.demand_torque_nm.mean(), truth.speed_rpm[-1]
                self._link.send({"t": t_s, "demand_torque_nm": demand_nm, "speed_rpm": speed_rpm})

    def _see(self, source: str, t_s: float, message: Mapping[str, Any], headline: str) -> None:
        for check in self._checks:
            if check.source == source:
                check.see(t_s, message)
        reason = message.get("reason")
        news = f"{message.get(headline)}" + (f" ({reason})" if reason else "")
        if news != self._said.get(source):
            self._said[source] = news
            self._say(
                f"{t_s:8.3f} s  {'daemon' if source == 'status' else 'supervisor':10}  {news}"
            )

    def _see_truth(self, source: str, truth: Truth) -> None:
        for check in self._checks:
            if check.source == source:
                check.see_truth(truth)
        if source == "truth" or self._wiring.supervised:
            self._report.add_series(source, truth.t_s, vars(truth))

    def _rig_results(self) -> list[Result]:
        """A run on a broken bench proves nothing, whatever its expectations say."""
        problems = [failure for process in self._processes if (failure := process.failure())]
        if self._longest_silence_s > _SUPERVISOR_SILENT_S:
            problems.append(f"the supervisor was silent for {self._longest_silence_s:.1f} s")
        if self._link.refused:
            problems.append(f"{self._link.refused} commands were malformed")
        slip = f"the plant fell {self._slipped_s:.2f} s behind real time"
        if self._slipped_s > max(_MOST_SLIP_SHARE * self._scenario.duration_s, 2.0):
            problems.append(slip)
        seen = "; ".join(problems) or (slip if self._slipped_s else "in real time throughout")
        return [Result("The bench ran soundly", "failed" if problems else "passed", seen)]
