"""A campaign's figures for people, as Markdown that also reads well in a terminal."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...drivers.text import printable
from ...service.wording import bound_words, phase_words
from .figures import CONFIDENCE, Figures
from .obeyed_figures import DRIVE_COLUMNS, SHORT_COLUMNS
from .outcome import TOLERANCES

_LISTED_FAILURES = 20
_LISTED_RECORDINGS = 200
_WIDEST_PADDING = 64
_SURE = f"with {100 * CONFIDENCE:g} % confidence"
_ASSUMED = "The thermal parameters are assumed, and are the same in the advice and the simulator."
_QUANTITIES = {"severity": "severity", "eddy_current_a": "eddy", "fault_power_w": "power"}
# A row's title, the keys that lead to its figure, and how that is written.
_OVERVIEW = (
    ("hours without a short", "healthy.hours", ".3g"),
    ("false alarms in them", "healthy.false_alarms", "d"),
    ("largest evidence in them", "healthy.largest_evidence", ".2f"),
    ("false warnings an hour", "healthy.false_warnings_per_hour", ".1f"),
    ("withdrawn in 5 periods or 0.1 s", "healthy.withdrawn_in_time", ".1%"),
    ("healthy, above a third of rated speed", "healthy.healthy_at_speed", ".1%"),
    ("median detectable severity", "healthy.median_detectable_severity", ".2%"),
    ("shorts", "shorts.cases", "d"),
    ("more, left out as in the noise", "shorts_in_noise", "d"),
    ("found", "shorts.detection_rate", ".1%"),
    ("in the wrong phase", "shorts.wrong_phase", "d"),
    ("with one candidate phase, if sudden", "sudden_shorts.one_candidate", ".1%"),
    ("median error of the axis in degrees", "shorts.median_axis_error_deg", ".1f"),
    ("median ms to warn, if sudden", "sudden_shorts.median_warning_ms", ".1f"),
    ("median ms to trip, if sudden", "sudden_shorts.median_latency_ms", ".1f"),
    ("in 3 periods or 40 ms, if sudden", "sudden_shorts.latched_in_time", ".1%"),
    ("heat within 25 %", "shorts.heats_within_25_percent", ".1%"),
    ("severity within 20 %", "shorts.severities_within_20_percent", ".1%"),
    ("severity within 10 %", "shorts.severities_within_10_percent", ".1%"),
    ("in 1 std, which claims 68.3 %", "shorts.within_one_std", ".1%"),
    ("in 2 std, which claims 95.4 %", "shorts.within_two_std", ".1%"),
    ("other troubles", "troubles", "d"),
    ("false alarms in those", "false_alarms_in_troubles", "d"),
    ("false warnings in those", "warnings_in_troubles.false_warnings", "d"),
    ("calibrations refused", "calibrations_refused", "d"),
)
# The same for the columns of each series of shorts.
_SERIES_COLUMNS = {
    "any": (
        ("cases", "cases", "d"),
        ("false alarms", "false_alarms", "d"),
        ("found", "found", "d"),
        ("in their phase", "found_in_their_phase", "d"),
    ),
    "defect-short": (
        ("median ms", "median_latency_ms", ".1f"),
        ("severity's error", "errors.severity.median", ".1%"),
    ),
    "spare-short": (("median ms", "median_latency_ms", ".1f"),),
    "habit-short": (
        ("median ms", "median_latency_ms", ".1f"),
        ("power's error", "errors.fault_power_w.median", ".1%"),
    ),
    "coil-short": (
        ("one candidate", "one_candidate", ".1%"),
        ("axis's error °", "median_axis_error_deg", ".1f"),
        ("severity's", "errors.severity.median", ".1%"),
        ("eddy's", "errors.eddy_current_a.median", ".1%"),
        ("power's", "errors.fault_power_w.median", ".1%"),
    ),
    "crawl-short": (
        ("in 2 periods", "within_two_periods", "d"),
        ("median periods", "median_latency_periods", ".2f"),
        ("severity's error", "errors.severity.median", ".1%"),
    ),
    "limit-short": (
        ("in 5 periods", "within_five_periods", "d"),
        ("healthy after that", "healthy_after_five_periods", "d"),
        ("median figure", "median_detectable_severity", ".2%"),
    ),
}


def describe(figures: Figures) -> str:
    parts = [
        _recordings(figures["recordings"]),
        _healthy(figures["healthy"]),
        _overview(figures["by_origin"]),
        *_shorts(figures),
        *(_series(name, some) for name, some in figures["short_series"].items()),
        _without_figure(figures["limits_without_figure"]),
        _left_out(figures["shorts_in_noise"]),
        _troubles(figures["troubles"]),
        _by_kind("obeyed-short", figures["obeyed"]["shorts"], SHORT_COLUMNS),
        _by_kind("obeyed-drive", figures["obeyed"]["sound_drives"], DRIVE_COLUMNS),
        _ASSUMED * any(figures["obeyed"].values()),
        _failures(figures["failures"]),
    ]
    return "\n\n".join(part for part in parts if part) + "\n"


def _table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    cells = [[_cell(value) for value in row] for row in (heading, *rows)]
    widths = [min(max(map(len, column)), _WIDEST_PADDING) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def _cell(value: object) -> str:
    text = "-" if value is None else printable(str(value), 200)
    return "".join(f"\\{c}" if c in "|<[\\" else c for c in text)


def _number(value: float | None, digits: int = 1, scale: float = 1.0) -> str:
    return "-" if value is None else f"{scale * value:.{digits}f}"


def _shares(share_of_time: dict[str, float], most: int) -> str:
    return ", ".join(f"{w} {100 * s:.1f} %" for w, s in list(share_of_time.items())[:most])


def _healthy(healthy: Figures | None) -> str:
    if healthy is None:
        return ""
    text = f"False alarms: {healthy['false_alarms']} in {healthy['hours']:.3g} h without a short"
    if (bound := healthy["false_alarms_per_hour_at_most"]) is not None:
        rate = healthy["false_alarms_per_hour"]
        text += f", or {rate:.2f} an hour; at most {bound:.2f} an hour {_SURE}"
    if (case := healthy["largest_evidence_case"]) is not None:
        text += f".\nThe largest evidence is {healthy['largest_evidence']:.2f}, in {case}"
    if healthy["share_of_time"]:
        text += f".\nVerdicts on healthy drives: {_shares(healthy['share_of_time'], 5)}"
    return f"{text}."


def _figure(figure: Any, keys: str, style: str) -> str | None:
    for key in keys.split("."):
        figure = None if figure is None else figure[key]
    return None if figure is None else format(figure, style).replace("%", " %")


def _overview(by_origin: Figures) -> str:
    rows = [
        [title, *(_figure(figures, keys, style) for figures in by_origin.values())]
        for title, keys, style in _OVERVIEW
    ]
    return _table(["", *by_origin], [row for row in rows if any(row[1:])]) if by_origin else ""


def _without_figure(cases: int) -> str:
    text = f"Limit cases with no short, as no usable detectable_severity came before: {cases}."
    return text if cases else ""


def _left_out(cases: list[str]) -> str:
    listed = ", ".join(cases[:_LISTED_FAILURES]) + (", …" if cases[_LISTED_FAILURES:] else "")
    return f"Left out, as the Cramér-Rao bound puts them in the noise: {listed}." if cases else ""


def _shorts(figures: Figures) -> list[str]:
    shorts = figures["shorts"]
    if shorts is None:
        return []
    groups = (
        figures["shorts_by_severity"] | figures["shorts_by_machine"] | figures["shorts_by_kind"]
    )
    headline = (
        f"Shorts: {shorts['found']} of {shorts['cases']} found, {shorts['wrong_phase']} in the "
        f"wrong phase; at least {100 * shorts['detection_rate_at_least']:.1f} % are found {_SURE}."
    )
    if doubted := shorts["found_as_asymmetry"]:
        headline += (
            f"\nOf those found, {doubted} were there from the start and got `suspect` with "
            f"`asymmetry`, not `fault`; the largest is {100 * shorts['largest_asymmetry']:.2f} %."
        )
    detection = _table(
        ["shorts", "cases", "found", "wrong phase", "median ms", "worst ms", "slowest case"],
        [
            [
                *(name, some["cases"], some["found"], some["wrong_phase"]),
                *(_number(some["median_latency_ms"]), _number(some["worst_latency_ms"])),
                some["slowest_case"],
            ]
            for name, some in groups.items()
        ],
    )
    if not any(shorts["errors"].values()):
        return [headline, detection]
    legend = "Errors in %: median / worst / share of estimates within the tolerance."
    accuracy = _table(
        ["shorts", *(f"{_QUANTITIES[n]} ±{100 * t:g}" for n, t in TOLERANCES.items()), "in 2 std"],
        [
            [name, *map(_errors, some["errors"].values()), _number(some["within_two_std"], 1, 100)]
            for name, some in groups.items()
        ],
    )
    return [headline, detection, legend, accuracy]


def _series(name: str, series: Figures) -> str:
    columns = (*_SERIES_COLUMNS["any"], *_SERIES_COLUMNS[name])
    return _by_kind(name, {"all": series["all"]} | series["by_kind"], columns)


def _by_kind(name: str, kinds: Figures, columns: Sequence[tuple[str, str, str]]) -> str:
    rows = [
        [kind, *(_figure(some, keys, style) for _, keys, style in columns)]
        for kind, some in kinds.items()
    ]
    return _table([name, *(title for title, _, _ in columns)], rows) if rows else ""


def _errors(errors: Figures | None) -> str:
    keys = ("median", "worst", "within_tolerance")
    return "-" if errors is None else " / ".join(_number(errors[key], 1, 100) for key in keys)


def _troubles(troubles: Figures) -> str:
    rows = [
        [
            kind,
            some["cases"],
            some["false_alarms"],
            some["named"],
            _shares(some["share_of_time"], 3),
        ]
        for kind, some in troubles.items()
    ]
    heading = ["other trouble", "cases", "false alarms", "named", "verdicts after it began"]
    return _table(heading, rows) if rows else ""


def _recordings(recordings: list[Figures]) -> str:
    if not recordings:
        return ""
    counts = Counter(recording["verdict"] for recording in recordings)
    text = f"Recordings: {', '.join(f'{count} {verdict}' for verdict, count in counts.items())}."
    order = ("fault", "suspect", "unknown", "unreadable")
    rows = [
        [
            *(each["file"], verdict, _number(each["alarm_s"], 4), phase_words(each) or None),
            bound_words(each)[0] * bool(each["severity"]) + _number(each["severity"], 2, 100),
            each["problem"] or "",
        ]
        for verdict in order
        for each in recordings
        if each["verdict"] == verdict
    ]
    if rows:
        heading = ["file", "verdict", "alarm s", "phase", "severity %", "problem"]
        text += f"\n\n{_table(heading, rows[:_LISTED_RECORDINGS])}"
    return text + _rest(len(rows) - _LISTED_RECORDINGS)


def _failures(failures: dict[str, str]) -> str:
    if not failures:
        return ""
    listed = list(failures.items())[:_LISTED_FAILURES]
    return _table(["failed case", "failure"], listed) + _rest(len(failures) - len(listed))


def _rest(count: int) -> str:
    return f"\n\n{count} more are in summary.json." if count > 0 else ""
