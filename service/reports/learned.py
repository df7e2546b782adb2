"""What `calibrate` has learned, for its own page and for that of `init`."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...estimator.advice.unseen import usual_heat_w
from ...estimator.commissioning.calibration import Learned
from ...estimator.commissioning.portrait import FluxCurve, Portrait
from ...estimator.model.machine import Machine
from ...estimator.model.samples import FloatArray
from ..drafting.graded_fit import Fit
from ..files import replace_file
from ..wording import figure, rounded_up
from . import page
from .charts import Chart, Line
from .trace import Trace
from .voltages import FIT_CHARTS, FIT_HINT, fit_facts, fit_marks, fit_sources, fit_tone
from .wording import sentence

_SPEED_EDGES, _LOAD_EDGES = (0, 0.1, 0.25, 0.5, 0.75, 1, math.inf), (0, 0.1, 0.33, 0.67, math.inf)


def _flux_chart(axis: str) -> Chart:
    source = f"flux_{axis}"
    lines = (
        Line("learned", source, "learned", "estimate"),
        Line("±2 standard deviations", source, "low", "estimate", "band", "high"),
        Line("as stated", source, "stated", "other", "dashed"),
    )
    return Chart(f"{axis} flux against {axis} current", "mWb", lines, 1e3, 0, True, " A")


LEARNED_CHARTS = (
    _flux_chart("q"),
    _flux_chart("d"),
    Chart(
        "Angle error over a turn of the shaft",
        "electrical degrees",
        (Line("learned", "angle", "error", "estimate"),),
        own_time_axis=True,
        x_unit="°",
    ),
)


def _source(x: FloatArray, **columns: FloatArray) -> dict[str, Any]:
    trace = Trace(tuple(columns))
    trace.add(np.column_stack((x, *columns.values())))
    return trace.to_json()


def _flux_source(stated: Machine, curve: FluxCurve, along: complex) -> dict[str, Any]:
    return _source(
        curve.current_a,
        learned=curve.flux_wb,
        low=curve.flux_wb - 2 * curve.std_wb,
        high=curve.flux_wb + 2 * curve.std_wb,
        stated=(np.asarray(stated.flux_wb(along * curve.current_a)) / along).real,
    )


def learned_sources(stated: Machine, portrait: Portrait) -> dict[str, Any]:
    return {
        "flux_d": _flux_source(stated, portrait.d_curve, 1),
        "flux_q": _flux_source(stated, portrait.q_curve, 1j),
        "angle": _source(
            np.degrees(portrait.shaft_rad), error=np.degrees(portrait.angle_error_rad)
        ),
    }


def _band(edges: tuple[float, ...], place: int, rated: float, unit: str) -> str:
    low, high = (float(f"{rated * edge:.3g}") for edge in edges[place : place + 2])
    return f"{low:g} to {high:g} {unit}" if math.isfinite(high) else f"over {low:g} {unit}"


def detectable_table(learned: Learned) -> str:
    """The median over each range of speed and current in which the machine was found healthy."""
    machine = learned.machine
    speeds_rpm, currents_a, severities = np.reshape(learned.detectable, (-1, 3)).T
    rows_of = np.digitize(speeds_rpm / machine.rated_speed_rpm, _SPEED_EDGES) - 1
    columns_of = np.digitize(currents_a / machine.rated_current_a, _LOAD_EDGES) - 1
    columns = range(len(_LOAD_EDGES) - 1)

    def cell(row: int, column: int) -> str:
        inside = (rows_of == row) & (columns_of == column)
        if not inside.any():
            return "not seen"
        severity = rounded_up(float(np.median(severities[inside])))
        points = zip(speeds_rpm[inside], 1j * currents_a[inside], strict=True)
        return f"{100 * severity:g} % ({figure(usual_heat_w(machine, severity, points))} W)"

    rows = [
        (
            "",
            [
                _band(_SPEED_EDGES, row, machine.rated_speed_rpm, "rpm"),
                *(cell(row, column) for column in columns),
            ],
        )
        for row in range(len(_SPEED_EDGES) - 1)
    ]
    heads = [_band(_LOAD_EDGES, column, machine.rated_current_a, "A") for column in columns]
    title = "Smallest bolted short that would show, and its heat with the current on the q axis"
    return page.table(title, ["Speed", *heads], rows)


def write_calibration_report(
    path: Path,
    names: Sequence[str],
    stated: Machine,
    learned: Learned,
    fit: Fit | None,
    notes: Sequence[str],
    findings: Sequence[str],
) -> None:
    """`names` are the recordings'. `notes` go under the headline, and `findings` in a table."""
    assert learned.portrait
    title, left_out = ", ".join(names), learned.left_out
    headline = fit.grade.headline if fit else "The fit has no grade"
    summary = " ".join(map(sentence, notes))
    body = [
        page.banner(fit_tone(fit, left_out), title, headline, summary, fit_facts(fit, left_out)),
        page.origin("calibrate, with the detector's tracker"),
        page.chart_area(FIT_HINT if fit else "", has_states=False),
        detectable_table(learned),
        page.table("Findings", [], [("", [line.strip()]) for line in findings]),
    ]
    data = {
        "charts": [asdict(chart) for chart in (*FIT_CHARTS, *LEARNED_CHARTS)],
        "sources": learned_sources(stated, learned.portrait) | fit_sources(fit),
        "trip": None,
        "marks": fit_marks(fit, left_out),
    }
    replace_file(path, page.render(f"{headline} · {title}", body, "report.js", data).encode())
