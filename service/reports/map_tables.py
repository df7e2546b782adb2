"""The tables that `maps` writes."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...estimator.advice.derating import Envelope, Outlook, limp_envelope
from ...estimator.advice.efficiency_map import best_commands, settled_hot_spot_c
from ...estimator.advice.loop import loop_of
from ...estimator.advice.power_flow import Short, efficiency, mean_w, power_flow, rated_torque_nm
from ...estimator.model.samples import FloatArray
from ..config import Config

Row = dict[str, Any]

_LIMIT_SEVERITIES = (0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2)
_USUAL_LIMP_TIME_S = 600.0


def point(config: Config, severity: float, speed_rpm: float, d_a: float, q_a: float) -> Row:
    """One operating point under imposed currents, with the short in phase a."""
    short = Short(severity)
    flow = power_flow(config.machine, short, speed_rpm, d_a, q_a, angles=720)
    terms_w = {
        "inverter_power_w": flow.inverter_w,
        "electromagnetic_power_w": flow.electromagnetic_w,
        "copper_power_w": flow.copper_w,
        "fault_power_w": flow.fault_w,
        "stored_power_w": flow.stored_w,
    }
    totals_w = {name: float(mean_w(term_w)) for name, term_w in terms_w.items()}
    heat_w = totals_w["copper_power_w"], totals_w["fault_power_w"]
    shaft_w = totals_w["electromagnetic_power_w"]
    return {
        "severity": severity,
        "speed_rpm": speed_rpm,
        "current_d_a": d_a,
        "current_q_a": q_a,
        "efficiency": efficiency(totals_w["inverter_power_w"], shaft_w),
        "eddy_current_a": float(flow.eddy_amplitude_a),
        **totals_w,
        "torque_nm": shaft_w / (speed_rpm * math.pi / 30) if speed_rpm else None,
        "voltage_ab_peak_v": float(np.abs(flow.voltages_v[0] - flow.voltages_v[1]).max()),
        "hot_spot_temp_c": float(
            settled_hot_spot_c(config.machine, config.thermal, short, *heat_w)
        ),
        "by_phase": {name: term_w.mean(axis=-1).tolist() for name, term_w in terms_w.items()},
    }


def map_grids(
    config: Config,
    severities: Sequence[float],
    top_speed_rpm: float,
    steps: int,
    report: Callable[[float], None],
) -> dict[str, FloatArray]:
    """The columns of maps.csv, each with shape (severity, speed, torque)."""
    machine = config.machine
    speeds_rpm = np.linspace(0, top_speed_rpm, steps + 1)[1:]
    torques_nm = rated_torque_nm(machine) * np.arange(-steps, steps + 1) / steps
    columns = []
    for short in map(Short, severities):
        for speed_rpm in speeds_rpm:
            best = best_commands(
                machine, config.thermal, config.limits, short, speed_rpm, torques_nm
            )
            powers_w = zip(best.inverter_power_w, best.electromagnetic_power_w, strict=True)
            ratios = np.array([efficiency(*pair_w) for pair_w in powers_w], dtype=float)
            columns.append({"efficiency": ratios, **vars(best)})
            report(len(columns) / (len(severities) * steps))
    axes = np.meshgrid(severities, speeds_rpm, torques_nm, indexing="ij")
    grids = dict(zip(("severity", "speed_rpm", "torque_nm"), axes, strict=True))
    grids |= {name: np.reshape([c[name] for c in columns], axes[0].shape) for name in columns[0]}
    grids["thermally_safe"] = (grids["hot_spot_temp_c"] <= config.limits.hot_spot_temp_c) * 1.0
    return grids


def advised_envelope(config: Config, severity: float) -> Envelope | None:
    """For turns with no leakage. None where the advice is to stop."""
    machine, thermal, limits = config.machine, config.thermal, config.limits
    if severity > limits.stop_severity:
        return None
    loops, ohm = (loop_of(machine, thermal, severity),), machine.resistance_ohm
    return limp_envelope(Outlook(machine, thermal, limits, loops, thermal.start_temp_c, ohm))


def limit_rows(config: Config, severities: Iterable[float]) -> list[Row]:
    """The limits that hold for good, and those that hold for the limp time or ten minutes."""
    rows, limp_time_s = [], config.limits.limp_time_s or _USUAL_LIMP_TIME_S
    lasting, limping = (
        replace(config, limits=replace(config.limits, limp_time_s=time_s))
        for time_s in (None, limp_time_s)
    )
    for severity in sorted({*_LIMIT_SEVERITIES, *severities} - {0.0}):
        envelope = advised_envelope(lasting, severity)
        limits = envelope or Envelope(0.0, 0.0)
        limp = advised_envelope(limping, severity) or Envelope(0.0, 0.0)
        rows.append(
            {
                "severity": severity,
                "advice": "derate" if envelope else "stop",
                "torque_limit_nm": limits.torque_nm,
                "speed_limit_rpm": limits.speed_rpm,
                "current_d_a": limits.current_d_a,
                "limp_time_s": limp_time_s,
                "limp_torque_limit_nm": limp.torque_nm,
                "limp_speed_limit_rpm": limp.speed_rpm,
                "limp_current_d_a": limp.current_d_a,
            }
        )
    return rows


def csv_bytes(names: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    """What is not known is left empty."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{round(value, 9) + 0.0:.6g}" if math.isfinite(value) else ""
        return value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()
