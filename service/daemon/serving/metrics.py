"""The Prometheus page, made from the newest status messages when it is asked for."""

from collections.abc import Callable, Iterator
from typing import Any, get_args

from ....drivers.extras import require
from ....estimator.errors import InputError
from ....estimator.model.machine import PHASES
from ...clients.endpoints import host_and_port, is_loopback
from ...messages import Message, State

# Field of the status message: the metric's name, and the factor to its base unit.
_GAUGES = {
    "severity": ("severity_ratio", 1.0),
    "severity_std": ("severity_std_ratio", 1.0),
    "detectable_severity": ("detectable_severity_ratio", 1.0),
    "unseen_power_w": ("unseen_power_watts", 1.0),
    "short_axis_deg": ("short_axis_degrees", 1.0),
    "evidence": ("evidence_ratio", 1.0),
    "eddy_current_a": ("eddy_current_amperes", 1.0),
    "fault_power_w": ("fault_power_watts", 1.0),
    "hot_spot_temp_c": ("hot_spot_celsius", 1.0),
    "speed_rpm": ("speed_rpm", 1.0),
    "solve_ms": ("solve_seconds", 1e-3),
    "packet_rate_hz": ("packet_rate_hertz", 1.0),
    "overloaded": ("overloaded", 1.0),
    "uptime_s": ("uptime_seconds", 1.0),
}


class _Collector:
    def __init__(self, statuses: Callable[[], list[Message]]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        statuses = self._statuses()
        states = GaugeMetricFamily("turnwatch_state", "1 for the state", labels=["drive", "state"])
        for status in statuses:
            for state in get_args(State):
                states.add_metric([status["drive"], state], status["state"] == state)
        yield states
        for field, (name, factor) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"turnwatch_{name}", f"status {field}", labels=["drive"])
            for status in statuses:
                if status[field] is not None:
                    gauge.add_metric([status["drive"]], status[field] * factor)
            yield gauge
        yield from _labelled_gauges(statuses)
        names = {name for status in statuses for name in status["counters"]}
        for name in sorted(filter(str.isidentifier, names)):
            counter = CounterMetricFamily(f"turnwatch_{name}", f"counter {name}", labels=["drive"])
            for status in statuses:
                counter.add_metric([status["drive"]], status["counters"].get(name, 0))
            yield counter


def _labelled_gauges(statuses: list[Message]) -> Iterator[Any]:
    from prometheus_client.core import GaugeMetricFamily

    phases = GaugeMetricFamily(
        "turnwatch_phase_candidate", "1 for each phase that fits a fault", labels=["drive", "phase"]
    )
    ratios = GaugeMetricFamily(
        "turnwatch_test_ratio", "evidence over what names a cause", labels=["drive", "explanation"]
    )
    for status in statuses:
        candidates = status["phase_candidates"] or [status["phase"]]
        for phase in PHASES:
            is_named = status["state"] == "fault" and phase in candidates
            phases.add_metric([status["drive"], phase], is_named)
        for name, ratio in (status["test_ratios"] or {}).items():
            if ratio is not None:
                ratios.add_metric([status["drive"], name], ratio)
    yield from (phases, ratios)


def serve_metrics(listen: str, allow_insecure: bool, statuses: Callable[[], list[Message]]) -> None:
    """In a thread that ends with the process."""
    address = host_and_port(listen)
    if address is None:
        raise InputError(f"[daemon] metrics_listen must look like 127.0.0.1:9560, not {listen!r}")
    if not is_loopback(address[0]) and not allow_insecure:
        raise InputError(
            f"metrics on {listen} would be open to other hosts, without a key; "
            "use a loopback address, or set [publish] allow_insecure = true"
        )
    prometheus = require("prometheus_client", "metrics")
    registry = prometheus.CollectorRegistry()
    registry.register(_Collector(statuses))
    try:
        prometheus.start_http_server(address[1], address[0], registry)
    except OSError as error:
        raise InputError(f"cannot serve metrics on {listen}: {error.strerror}") from None
