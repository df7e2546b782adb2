"""What each chart shows. `charts.js` draws them, and leaves out the lines that have no data."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Line:
    label: str
    source: str
    column: str
    colour: str
    """A custom property of `style.css`."""
    style: str = "solid"
    upper_column: str | None = None
    """Makes the line a band, from `column` up to this one."""


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    lines: tuple[Line, ...]
    scale: float = 1.0
    least_span: float = 0.0
    """Keeps noise from filling the chart."""
    own_time_axis: bool = False
    x_unit: str = " s"
    """An axis of its own may be another quantity than time."""
    bound: str = ""
    """Follows the title, unless the contact's resistance is stated."""


def _phases(source: str) -> tuple[Line, ...]:
    return tuple(Line(phase, source, f"i{phase}", f"phase-{phase}") for phase in "abc")


def _beside_truth(column: str, label: str = "estimate") -> tuple[Line, ...]:
    return (
        Line(label, "status", column, "estimate"),
        Line("truth", "truth", column, "truth", "dashed"),
    )


def _unsupervised(column: str) -> Line:
    return Line("unsupervised", "unsupervised", column, "other", "dashed")


def _limits(column: str) -> tuple[Line, ...]:
    return (
        Line("advised", "status", column, "limit", "dotted"),
        Line("at a fixed d current", "status", f"fixed_d_{column}", "phase-b", "dotted"),
        Line("commanded", "command", column, "second", "dotted"),
    )


_BAND = Line(
    "±2 standard deviations", "status", "severity_low", "estimate", "band", "severity_high"
)
CHARTS = (
    Chart("Phase currents", "A", _phases("samples")),
    Chart("Phase currents round the first trip", "A", _phases("close_samples"), own_time_axis=True),
    Chart("Severity", "% of turns", (*_beside_truth("severity"), _BAND), 100, 1, bound="at least"),
    Chart(
        "Smallest bolted short that would show",
        "% of turns",
        (Line("at that moment", "status", "detectable_severity", "second"),),
        100,
    ),
    Chart("Eddy current", "A", _beside_truth("eddy_current_a"), least_span=1, bound="at most"),
    Chart("Fault power", "W", _beside_truth("fault_power_w"), least_span=1),
    Chart(
        "Power",
        "W",
        (
            Line("inverter", "status", "inverter_power_w", "estimate"),
            Line("electromagnetic", "status", "electromagnetic_power_w", "second"),
            Line("engine", "command", "engine_power_w", "other"),
        ),
    ),
    Chart(
        "Hot spot",
        "°C",
        (
            *_beside_truth("hot_spot_temp_c"),
            _unsupervised("hot_spot_temp_c"),
            Line("limit", "status", "hot_spot_limit_c", "limit", "dotted"),
        ),
    ),
    Chart(
        "Speed, limits",
        "rpm",
        (*_beside_truth("speed_rpm"), _unsupervised("speed_rpm"), *_limits("speed_limit_rpm")),
    ),
    Chart("Torque, limits", "Nm", (*_beside_truth("torque_nm"), *_limits("torque_limit_nm"))),
    Chart(
        "d current",
        "A",
        (
            Line("measured", "status", "current_d_a", "estimate"),
            Line("advised", "status", "advised_current_d_a", "limit", "dotted"),
        ),
        least_span=1,
    ),
)


def columns_of(source: str) -> tuple[str, ...]:
    """The columns that the charts take from one source."""
    lines = [line for chart in CHARTS for line in chart.lines if line.source == source]
    names = [name for line in lines for name in (line.column, line.upper_column) if name]
    return tuple(dict.fromkeys(names))


def charts_json() -> list[dict[str, Any]]:
    return [asdict(chart) for chart in CHARTS]
