"""The charts that set a fitted machine's voltages beside the logged ones, and their grade."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...estimator.commissioning.screening import LeftOut
from ..drafting.graded_fit import Fit
from .charts import Chart, Line
from .trace import Trace
from .wording import quantity, words

FIT_HINT = (
    "Each point is a short average in the rotor's frame, at the log's own time. Long stays at one "
    "operating point are thinned, and gaps and coasting are skipped. Red marks where the fit is "
    "off or a channel clips, and grey what calibration leaves out. Drag across a chart to zoom."
)
_TONES = {"good": "healthy", "rough": "suspect", "bad": "fault"}
_ORDINARY_REASONS = ("inverter_off", "undersampled")  # for which a sound log has parts left out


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


def fit_tone(fit: Fit | None, left_out: Sequence[LeftOut], has_doubts: bool = False) -> str:
    """Green needs a good fit, and no sign of a failing signal."""
    tone = _TONES[fit.grade.word] if fit else "unknown"
    has_doubts |= any(one.reason not in _ORDINARY_REASONS for one in left_out)
    return "suspect" if has_doubts and tone != "fault" else tone


def fit_facts(fit: Fit | None, left_out: Sequence[LeftOut]) -> list[tuple[str, str]]:
    facts = fit.grade.facts() if fit else []
    for reason in dict.fromkeys(one.reason for one in left_out):
        some = [one for one in left_out if one.reason == reason]
        longest = max(some, key=lambda one: one.to_s - one.from_s)
        place = f"{longest.from_s:.3f} to {longest.to_s:.3f} s"
        place += f" of recording {longest.recording + 1}" * any(one.recording for one in left_out)
        if len(some) > 1:
            total = quantity(sum(one.to_s - one.from_s for one in some), "s")
            place = f"{total} in {len(some)} stretches, the longest {place}"
        facts.append((f"Left out of the calibration ({words(reason)})", place))
    return facts


def fit_marks(fit: Fit | None, left_out: Sequence[LeftOut]) -> list[dict[str, Any]]:
    if fit is None:
        return []
    spans = [(one.from_s, one.to_s, "fault") for one in fit.grade.stretches]
    spans += [(one.from_s, one.to_s, "fault") for one in fit.grade.clipped]
    spans += [
        (one.from_s, one.to_s, "unknown") for one in left_out if one.recording == fit.recording
    ]
    return [{"from": from_s, "to": to_s, "tone": tone} for from_s, to_s, tone in spans]


def fit_sources(fit: Fit | None) -> dict[str, Any]:
    sources = {"status": Trace(()).to_json()}
    if fit is None:
        return sources
    one = fit.comparison
    vectors = {
        "logged_{}_v": one.applied_v,
        "fitted_{}_v": one.needed_v,
        "left_{}_v": one.applied_v - one.needed_v,
        "current_{}_a": one.current_a,
    }
    columns = {"speed_hz": one.speed_rad_s / math.tau}
    for name, vector in vectors.items():
        columns |= {name.format("d"): vector.real, name.format("q"): vector.imag}
    trace = Trace(tuple(columns))
    trace.add(np.column_stack((one.t_s, *columns.values())))
    return sources | {"samples": trace.to_json()}
