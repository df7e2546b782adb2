"""The charts that set a fitted machine's voltages beside the logged ones."""

import math

import numpy as np

from ...estimator.model.flux_map import ComplexArray
from ...estimator.model.samples import FloatArray
from .charts import Chart, Line
from .trace import Trace


def _against(axis: str) -> tuple[Line, ...]:
    return (
        Line("logged", "samples", f"logged_{axis}_v", "other"),
        Line("fitted machine", "samples", f"fitted_{axis}_v", "estimate", "dashed"),
    )


def _both_axes(column: str) -> tuple[Line, ...]:
    return (
        Line("d", "samples", column.format("d"), "estimate"),
        Line("q", "samples", column.format("q"), "second"),
    )


FIT_CHARTS = (
    Chart("d voltage", "V", _against("d")),
    Chart("q voltage", "V", _against("q")),
    Chart("Voltage left unexplained", "V", _both_axes("left_{}_v")),
    Chart("Currents", "A", _both_axes("current_{}_a")),
    Chart("Electrical frequency", "Hz", (Line("measured", "samples", "speed_hz", "estimate"),)),
)


def fit_trace(
    t_s: FloatArray,
    speed_rad_s: FloatArray,
    current_a: ComplexArray,
    applied_v: ComplexArray,
    needed_v: ComplexArray,
) -> Trace:
    vectors = {
        "logged_{}_v": applied_v,
        "fitted_{}_v": needed_v,
        "left_{}_v": applied_v - needed_v,
        "current_{}_a": current_a,
    }
    columns = {"speed_hz": speed_rad_s / math.tau}
    for name, vector in vectors.items():
        columns |= {name.format("d"): vector.real, name.format("q"): vector.imag}
    trace = Trace(tuple(columns))
    trace.add(np.column_stack((t_s, *columns.values())))
    return trace
