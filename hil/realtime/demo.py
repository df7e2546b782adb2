"""The demo: this process is the drive and the subscriber, and the daemon is its child."""

import math
import tempfile
import time
from collections import deque
from pathlib import Path

from ...drivers.pacing import Pacer
from ...drivers.text import printable
from ...estimator.errors import InputError
from ...estimator.model.machine import PHASES
from ...service.clients.subscriber import Subscriber
from ...service.config import save_config
from ...service.messages import Status
from ...service.wording import in_phase_words
from ..plant import Plant
from ..plant.truth import Truth
from ..scenario import Scenario
from ..senders import Sender, open_sender
from .processes import Process, private_config

_STEP_S = 0.002
_LINE_S = 0.25
_REFINED_S = 0.03  # after a trip, when the horizon has measured the short
_REMEMBERED_S = 3.0
_MOST_LAG_S = 0.05
_START_S, _DRAIN_S = 600.0, 5.0
_HEADING = (
    f"{'':36}{'severity %':>18}{'eddy current A':>20}\n"
    f"{'time s':>7}{'rpm':>7}  {'verdict':20}"
    f"{'at least':>11}{'truth':>7}{'at most':>13}{'truth':>7}"
)


def run_demo(scenario: Scenario) -> bool:
    """Whether the verdict was right."""
    scenario.require_live()
    with tempfile.TemporaryDirectory(prefix="turnwatch-") as folder:
        config, path = private_config(scenario, Path(folder)), Path(folder, "config.toml")
        save_config(config, path)
        with (
            Process("daemon", path.parent, "run", "--config", path) as daemon,
            Subscriber(config.publish.endpoint) as subscriber,
            open_sender(config.source, config.signals, config.machine) as sender,
        ):
            plant = Plant(scenario)
            _wait_until_ready(daemon, subscriber)
            print(f"  drive -> udp://{config.source.listen} -> daemon -> {config.publish.endpoint}")
            print(f"\n{printable(scenario.description, 200)}\n\n{_HEADING}", flush=True)
            display = _Display()
            _play(plant, sender, subscriber, display)
            if failure := daemon.failure():
                raise InputError(failure)
    right, outcome = display.outcome()
    print(f"\n{outcome}")
    return right


def _wait_until_ready(daemon: Process, subscriber: Subscriber) -> None:
    deadline_s = time.monotonic() + _START_S
    while (status := subscriber.latest(0.1)) is None or status.reason != "no_data":
        if failure := daemon.failure():
            raise InputError(failure)
        if time.monotonic() > deadline_s:
            raise InputError(f"the daemon was not ready within {_START_S:.0f} s")


def _play(plant: Plant, sender: Sender, subscriber: Subscriber, display: "_Display") -> None:
    pacer = Pacer()
    for stretch in plant.stretches(round(_STEP_S * plant.scenario.sample_rate_hz)):
        if pacer.wait(plant.t_s) > _MOST_LAG_S:
            pacer = Pacer()  # catching up in a burst would flood the daemon
        sender.send(stretch.samples)
        display.add_truth(stretch.truth)
        while status := subscriber.receive(0):
            display.add_status(status)
    deadline_s = time.monotonic() + _DRAIN_S
    while time.monotonic() < deadline_s and (status := subscriber.receive(_DRAIN_S)):
        display.add_status(status)
        if status.reason == "no_data" and display.heard_s > plant.t_s - _LINE_S:
            break


class _Display:
    """Prints estimates beside the truth of the same instant."""

    def __init__(self) -> None:
        self.heard_s = -math.inf
        self._truths: deque[Truth] = deque(maxlen=round(_REMEMBERED_S / _STEP_S))
        self._onset_s: float | None = None
        self._onset_shown = False
        self._shorted: set[str] = set()
        self._warning_s: float | None = None
        self._alarm_s: float | None = None
        self._last: Status | None = None
        self._verdict = ""
        self._due_s = 0.0

    def add_truth(self, truth: Truth) -> None:
        if len(truth.t_s):
            self._truths.append(truth)
        if truth.severity.any():
            self._shorted |= {
                p for k, p in enumerate(PHASES) if truth.severity_by_phase[:, k].any()
            }
            if self._onset_s is None:
                self._onset_s = float(truth.t_s[truth.severity > 0][0])

    def add_status(self, status: Status) -> None:
        if status.t is None or status.reason == "no_data" or not self._truths:
            return
        self.heard_s, self._last = status.t, status
        if self._onset_s is not None and status.t >= self._onset_s and not self._onset_shown:
            self._onset_shown = True
            print(f"{self._onset_s:7.3f}{'':9}--- the turns short ---")
        if self._alarm_s is None and status.state != "fault":
            is_warning = status.reason == "possible_short"
            self._warning_s = (self._warning_s or status.t) if is_warning else None
        verdict: str = "FAULT" if status.state == "fault" else status.state
        verdict += in_phase_words(vars(status)) if status.state == "fault" else ""
        verdict += f" ({status.reason})" if status.reason else ""
        if verdict == self._verdict and status.t < self._due_s:
            return
        self._verdict, self._due_s = verdict, (status.t // _LINE_S + 1) * _LINE_S
        if status.state == "fault" and self._alarm_s is None:
            self._alarm_s, self._due_s = status.t, status.t + _REFINED_S
        truth = next((t for t in reversed(self._truths) if t.t_s[0] <= status.t), self._truths[0])
        row = truth.index_at(status.t)
        severity = "-" if status.severity is None else f"{100 * status.severity:.2f}"
        eddy = "-" if status.eddy_current_a is None else f"{status.eddy_current_a:.0f}"
        print(
            f"{status.t:7.3f}{truth.speed_rpm[row]:7.0f}  {verdict:25}{severity:>6}"
            f"{100 * truth.severity[row]:7.2f}{eddy:>13}{truth.eddy_current_a[row]:7.0f}",
            flush=True,
        )

    def outcome(self) -> tuple[bool, str]:
        if self._last is None:
            return False, "The daemon judged no samples."
        if self._alarm_s is None:
            if self._onset_s is None:
                return True, "There was no short, and no alarm."
            return False, "The short was missed."
        if self._onset_s is None or self._alarm_s < self._onset_s:
            return False, f"The alarm at {self._alarm_s:.3f} s was false."
        delay_ms = 1000 * (self._alarm_s - self._onset_s)
        right = self._last.phase in self._shorted
        warned = ""
        if self._warning_s is not None and self._warning_s >= self._onset_s:
            warned = f"The warning came after {1000 * (self._warning_s - self._onset_s):.1f} ms. "
        return right, (
            f"{warned}The fault was latched {delay_ms:.1f} ms of signal time after the short, "
            f"in the {'right' if right else 'wrong'} phase."
        )
