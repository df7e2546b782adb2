"""What `turnwatch check` finds for a config, as plain values and in words."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from ..drivers.layout import Layout
from ..drivers.mapping.channels import ChannelFinder, labelled, map_channels
from ..estimator.observers.bound import SensorSet
from ..estimator.observers.visibility import Visibility, existence_conditions
from ..estimator.watch import CALM_PARTITIONS
from .config import Config
from .wording import detectable_words, rounded_up

Report = dict[str, Any]

_SPEED_SHARES = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_MARGIN_SHARES = (0.05, 0.2, 1.0)
_PHASE_CURRENTS = ("ia", "ib", "ic")


def sensor_set(config: Config) -> SensorSet:
    """As far as a config shows it. A file may still lack a column that the config expects."""
    signals, channels = config.signals, config.source.layout.channels
    named = [role for role in _PHASE_CURRENTS if signals.names.get(role)]
    roles = (
        named if len(named) > 1 else [r for r in _PHASE_CURRENTS if r not in signals.names] + named
    )
    has_angle = signals.angle != "none"
    if channels != Layout().channels:
        mapped = map_channels(ChannelFinder([labelled(label) for label in channels], signals))
        has_angle = mapped.angle is not None or not mapped.form.phases_known
        if mapped.currents == "phase":
            roles = [role for role in _PHASE_CURRENTS if role in mapped.bindings]
    return SensorSet(
        tuple(sorted(map(_PHASE_CURRENTS.index, roles))),
        has_angle,
        config.detector.noise(config.machine, config.calibration),
        signals.decimate_to_hz or signals.sample_rate_hz or config.source.sample_rate_hz,
    )


def check_config(config: Config, current_a: complex = 0j) -> Report:
    machine, settings, sensors = config.machine, config.detector, sensor_set(config)
    rated_rpm, span_s = machine.rated_speed_rpm, CALM_PARTITIONS * settings.partition_s
    conditions = existence_conditions(machine, sensors, settings.healthy_below_severity)
    report: Report = {
        "schema": 1,
        "can_reveal": False,
        "conditions": [asdict(condition) for condition in conditions],
        "current_sensors": len(sensors.current_phases),
        "angle_measured": sensors.has_angle,
        "sample_rate_hz": sensors.sample_rate_hz,
        "noise": sensors.noise._asdict(),
        "current_d_a": current_a.real,
        "current_q_a": current_a.imag,
        "horizon_s": span_s,
        "trip_sigma": settings.trip_sigma,
        "contact_resistance_ohm": machine.contact_resistance_ohm,
        "min_severity": settings.min_severity or 0.0,
        "min_standing_severity": settings.min_severity or 0.0,
        "healthy_below_severity": settings.healthy_below_severity,
        "min_speed_rpm": settings.min_speed_share * rated_rpm,
        "noise_blind_below_rpm": None,
        "blind_below_rpm": None,
        "blind_above_rpm": None,
        "speeds": [],
        "margin_speeds_rpm": [share * rated_rpm for share in _MARGIN_SHARES],
        "margins": [],
    }
    if len(sensors.current_phases) < 2:
        return report
    visibility = Visibility(machine, sensors, settings, current_a, span_s)
    blind_rpm = visibility.blind_below_rpm()
    return report | {
        "can_reveal": all(conditions) and blind_rpm is not None,
        "noise_blind_below_rpm": blind_rpm,
        "blind_below_rpm": blind_rpm and max(blind_rpm, report["min_speed_rpm"]),
        "blind_above_rpm": visibility.blind_above_rpm,
        "speeds": [asdict(visibility.at_speed(share * rated_rpm)) for share in _SPEED_SHARES],
        "margins": [asdict(margin) for margin in visibility.margins(report["margin_speeds_rpm"])],
    }


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    return f"{float(f'{100 * share:.2g}'):f}".rstrip("0").rstrip(".") + " %"


def _table(heads: list[str], rows: Iterable[list[str]]) -> list[str]:
    lines = [heads, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  " + "  ".join(map(str.rjust, line, widths)) for line in lines]


def _verdict(report: Report) -> list[str]:
    size = _percent(report["healthy_below_severity"])
    if failed := [each["name"] for each in report["conditions"] if not each["holds"]]:
        return [f"NO: these sensors cannot reveal a short. It is not true that {failed[0]}."]
    if not report["can_reveal"]:
        return [f"NO: noise hides a short of {size} even at rated speed."]
    gate = f"; min_speed_share is {report['min_speed_rpm']:.0f} rpm"
    return [
        f"YES: these sensors can reveal a short of {size}.",
        f"Blind below {report['blind_below_rpm']:.0f} rpm (noise hides that short below "
        f"{report['noise_blind_below_rpm']:.0f} rpm{gate if report['min_speed_rpm'] else ''}).",
        f"Blind above {report['blind_above_rpm']:.0f} rpm (too few samples a period).",
        *_best_lines(report),
    ]


def _best_lines(report: Report) -> list[str]:
    """The floor under a status's `detectable_severity`, in that figure's words."""
    seen = [at for at in report["speeds"] if at["smallest_severity"] is not None]
    if not seen:
        return []
    best = min(seen, key=lambda at: at["smallest_severity"])
    words = detectable_words(max(best["smallest_severity"], report["min_severity"]))
    return [f"At best, at {best['speed_rpm']:.0f} rpm, {words}."]


def _speed_lines(report: Report) -> list[str]:
    keys = ("std", "exact_model_std", "mismatch_severity")
    heads = ["rpm", "smallest short", "deviation", "with an exact model", "0.5 % gain error"]
    rows = []
    for at in report["speeds"]:
        smallest = at["smallest_severity"] and rounded_up(at["smallest_severity"])
        rows.append([f"{at['speed_rpm']:.0f}", *map(_percent, [smallest, *map(at.get, keys)])])
    floor = f"  Nothing under {_percent(report['min_severity'])} trips (min_severity)."
    return [
        f"Smallest detectable short: {report['trip_sigma']:g} times the Cramér-Rao bound, from "
        f"{1e3 * report['horizon_s']:g} ms at id = {report['current_d_a']:g} A, "
        f"iq = {report['current_q_a']:g} A",
        *_table(heads, rows),
        "  The last column is the short that one sensor's gain error mimics at rated current.",
        "  Noise alone sets these figures.",
        *[floor] * bool(report["min_severity"]),
    ]


def _margin_lines(report: Report) -> list[str]:
    heads = ["severities", *(f"{rpm:.0f} rpm" for rpm in report["margin_speeds_rpm"])]
    rows = (
        [f"{_percent(margin['lower'])} and {_percent(margin['upper'])}"]
        + [f"{sigmas:.1f}" for sigmas in margin["sigmas"]]
        for margin in report["margins"]
    )
    return [
        f"Margin between severities, in deviations ({report['trip_sigma']:g} tells them apart)",
        *_table(heads, rows),
        "  Severity follows the winding's resistance: 40 K of unmeasured heat moves it by 15 %.",
        f"  It also assumes a contact of {report['contact_resistance_ohm']:g} ohm, which the "
        "terminals cannot tell from severity.",
    ]


def check_lines(report: Report) -> list[str]:
    """For people, the verdict first."""
    noise = report["noise"]
    angle = f"angle {noise['angle_rad']:.2g} rad" if report["angle_measured"] else "no angle"
    lines = [
        *_verdict(report),
        "",
        f"Sensors at {report['sample_rate_hz']:g} Hz, with their noise: "
        f"{report['current_sensors']} current(s) {noise['current_a']:.3g} A, "
        f"voltages {noise['voltage_v']:.3g} V, {angle}",
        "",
        "Existence conditions",
        *(
            f"  holds  {each['name']}"
            if each["holds"]
            else f"  FAILS  {each['name']}: {each['detail']}"
            for each in report["conditions"]
        ),
    ]
    if report["speeds"]:
        lines += ["", *_speed_lines(report), "", *_margin_lines(report)]
    return lines
