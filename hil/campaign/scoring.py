"""A simulated case's estimates against its truth."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...estimator.estimate import Estimate
from ...estimator.model.samples import FloatArray
from ..draws.coils import MOST_OFF_AXIS_DEG
from ..envelope import SLOWEST
from ..faults import Short
from ..plant.sizing import loop_impedance_ohm
from ..plant.truth import Truth
from ..scenario import Scenario
from .alarms import false_warnings, start_of_alarm
from .outcome import TOLERANCES, Accuracy, Outcome

_START_S = 0.2
_SETTLING_S = 0.025
_AT_SPEED = 1 / 3  # of rated: above it, a healthy drive should be called healthy
_GROWN_SEVERITY = 0.01  # a growing short is measured from here, or from its full size
_MOST_SIZED_LAG_RAD = math.radians(60)  # beyond it, the terminals hardly show the number of turns


def score(
    case: str,
    scenario: Scenario,
    truth: Truth,
    estimates: Sequence[Estimate],
    calibrated: bool = False,
) -> Outcome:
    timed = [estimate for estimate in estimates if estimate.t is not None]
    times_s = np.array([estimate.t for estimate in timed], dtype=float)
    # A jittered stamp is within half a period of its sample.
    rows = np.searchsorted(truth.stamp_s, times_s - 0.5 / scenario.sample_rate_hz)
    rows = np.minimum(rows, len(truth.t_s) - 1)
    alarm = next((n for n, estimate in enumerate(timed) if estimate.state == "fault"), None)
    alarm_s = None if alarm is None else float(truth.t_s[rows[alarm]])
    onset_s = scenario.onset_s
    healthy_s = min(s for s in (alarm_s, onset_s, scenario.duration_s) if s is not None)
    outcome = Outcome(
        case,
        "healthy",
        healthy_s=healthy_s,
        alarm_s=alarm_s,
        false_alarm=alarm_s is not None and (onset_s is None or alarm_s < onset_s - 1e-9),
    )
    outcome = replace(outcome, detectable_severity=_detectable(timed, truth.t_s[rows], onset_s))
    outcome = _score_warnings(outcome, scenario, truth, timed, rows, alarm)
    fast = at_due_speed(scenario, truth)
    if scenario.shorts:
        # Only a calibration tells a sensor's error from a short that was always there.
        if onset_s == 0 and alarm is None and not calibrated:
            doubted = any((e.state, e.reason) == ("suspect", "asymmetry") for e in timed)
            outcome = replace(outcome, as_asymmetry=doubted)
        return _score_short(outcome, scenario, truth, timed, rows, fast)
    starts_s = [one.start_s for one in (*scenario.troubles, *scenario.injections)]
    start_s = min(starts_s, default=0.0) or _START_S
    seconds = _seconds_by_verdict(scenario, timed, rows, fast & (truth.t_s >= start_s))
    outcome = replace(outcome, seconds_by_verdict=seconds)
    if not starts_s:
        at_speed = np.abs(truth.speed_rpm) > _AT_SPEED * scenario.machine.rated_speed_rpm
        seconds = _seconds_by_verdict(scenario, timed, rows, at_speed & (truth.t_s >= start_s))
        healthy_s = seconds.get("healthy", 0.0)
        return replace(outcome, at_speed_s=sum(seconds.values()), healthy_at_speed_s=healthy_s)
    phase = scenario.troubles[0].phase if scenario.troubles else None
    return replace(outcome, group="trouble", onset_s=min(starts_s), phase=phase)


def _score_warnings(
    outcome: Outcome,
    scenario: Scenario,
    truth: Truth,
    timed: list[Estimate],
    rows: NDArray[np.intp],
    alarm: int | None,
) -> Outcome:
    times_s, onset_s = truth.t_s[rows], scenario.onset_s
    onset = len(timed) if onset_s is None else int(np.searchsorted(times_s, onset_s - 1e-9))
    healthy = timed[: onset if alarm is None else min(onset, alarm + 1)]
    if alarm is not None and onset_s is not None and not outcome.false_alarm:
        delay_s = float(times_s[start_of_alarm(timed, alarm, onset)]) - onset_s
        outcome = replace(outcome, warning_delay_s=max(delay_s, 0.0))
    evidence = (float(each.evidence) for each in healthy if each.evidence is not None)
    periods = _periods_after_onset(scenario, truth)[rows]
    return replace(
        outcome,
        false_warnings=false_warnings(healthy, times_s, periods),
        largest_evidence=max(evidence, default=None),
    )


def at_due_speed(scenario: Scenario, truth: Truth) -> NDArray[np.bool_]:
    """Where a verdict is due: from `SLOWEST` on, or from the crawl at which a short begins."""
    speeds_rpm, least_rpm = np.abs(truth.speed_rpm), SLOWEST * scenario.machine.rated_speed_rpm
    if scenario.onset_s:
        least_rpm = min(least_rpm, speeds_rpm[truth.index_at(scenario.onset_s)])
    return np.asarray(speeds_rpm >= (1 - 1e-8) * least_rpm)


def _detectable(timed: list[Estimate], times_s: FloatArray, onset_s: float | None) -> float | None:
    figures = [estimate.detectable_severity for estimate in timed]
    if onset_s is not None:
        before = int(np.searchsorted(times_s, onset_s - 1e-9))
        return figures[before - 1] if before else None
    claimed = [f for f, e in zip(figures, timed, strict=True) if f and e.state == "healthy"]
    return float(np.median(claimed)) if claimed else None


def _periods_after_onset(scenario: Scenario, truth: Truth) -> FloatArray:
    electrical_hz = np.abs(truth.speed_rpm) * scenario.machine.pole_pairs / 60
    periods = np.cumsum(electrical_hz * np.diff(truth.t_s, prepend=0.0))
    return np.asarray(periods - periods[truth.index_at(scenario.onset_s or 0.0)])


def _seconds_by_verdict(
    scenario: Scenario, timed: list[Estimate], rows: NDArray[np.intp], due: NDArray[np.bool_]
) -> dict[str, float]:
    """Each verdict stands until the next."""
    due_before_s = np.concatenate([[0], np.cumsum(due)]) / scenario.sample_rate_hz
    spans_s = np.diff(due_before_s[[0, *rows, len(due)]])
    words = ["starting", *(e.state if e.state == "fault" else e.reason or e.state for e in timed)]
    seconds: defaultdict[str, float] = defaultdict(float)
    for word, span_s in zip(words, spans_s, strict=True):
        seconds[word] += float(span_s)
    return {word: round(total_s, 6) for word, total_s in seconds.items() if total_s > 0}


def _score_short(
    outcome: Outcome,
    scenario: Scenario,
    truth: Truth,
    timed: list[Estimate],
    rows: NDArray[np.intp],
    fast: NDArray[np.bool_],
) -> Outcome:
    worst = max(scenario.shorts, key=lambda short: short.severity)
    periods = _periods_after_onset(scenario, truth)
    still_healthy = (row for e, row in zip(timed, rows, strict=True) if e.state == "healthy")
    outcome = replace(
        outcome,
        group="short",
        severity=worst.severity,
        phase=worst.phase,
        onset_s=scenario.onset_s,
        healthy_periods=max(0.0, float(periods[max(still_healthy, default=0)])),
    )
    if outcome.latency_s is None:
        return outcome
    measurable = fast & (truth.severity >= min(_GROWN_SEVERITY, worst.severity))
    measurable &= truth.t_s >= _START_S
    unmeasurable_s = np.maximum.accumulate(np.where(measurable, 0.0, truth.t_s))
    settled = measurable & (truth.t_s - unmeasurable_s > _SETTLING_S)
    pairs = [(estimate, row) for estimate, row in zip(timed, rows, strict=True) if settled[row]]
    last = pairs[-1][0] if pairs and pairs[-1][0].phase else timed[-1]
    trip = next(n for n, estimate in enumerate(timed) if estimate.state == "fault")
    trip_fits = timed[trip].phase is None or any(_fits(timed[trip], s) for s in scenario.shorts)
    known_temp = scenario.sensors.winding_temp or scenario.heat.winding_temp_c in (
        None,
        scenario.machine.resistance_temp_c,
    )
    sized = [pair for pair in pairs if _shows_size(scenario, worst, truth.speed_rpm[pair[1]])]
    # Of several shorts that do not show their size, none can be told to be the worst.
    to_name = (
        [worst] if _shows_size(scenario, worst, truth.speed_rpm[rows[-1]]) else scenario.shorts
    )
    sizes = [estimate.severity for estimate, _ in pairs if estimate.severity]
    errors = [
        (abs(estimate.severity - float(truth.severity[row])), estimate.severity_std)
        for estimate, row in sized
        if estimate.severity is not None and estimate.severity_std is not None
    ]
    return replace(
        outcome,
        named_phase=last.phase,
        right_phase=trip_fits and any(_fits(last, short) for short in to_name),
        phase_candidates=last.phase_candidates,
        axis_error_deg=_axis_error_deg(scenario, [estimate for estimate, _ in pairs] or [last]),
        latency_periods=max(0.0, float(periods[rows[trip]])),
        estimated_severity=float(np.median(sizes)) if sizes else None,
        accuracy={
            name: _accuracy(name, truth, judged)
            for name in TOLERANCES
            if (judged := pairs if name == "fault_power_w" else sized if known_temp else [])
        },
        covered=int(sum(error <= 2 * deviation for error, deviation in errors)),
        covered_once=int(sum(error <= deviation for error, deviation in errors)),
        with_deviation=len(errors),
    )


def _shows_size(scenario: Scenario, short: Short, speed_rpm: float) -> bool:
    """Otherwise the terminals show it as a short of another size, with the same heat."""
    stated_ohm = scenario.machine.contact_resistance_ohm
    if short.to_phase or any(one.contact_resistance_ohm != stated_ohm for one in scenario.shorts):
        return False
    rad_s = abs(scenario.machine.electrical_rad_s(speed_rpm))
    return cmath.phase(loop_impedance_ohm(scenario, short, rad_s)) < _MOST_SIZED_LAG_RAD


def _fits(estimate: Estimate, short: Short) -> bool:
    """An axis far from a phase's own can fit two phases, so there any candidate counts."""
    named = {estimate.phase}
    if abs(short.axis_offset_deg) > MOST_OFF_AXIS_DEG or short.to_phase:
        named.update(estimate.phase_candidates or ())
    return not named.isdisjoint(short.shares)


def _axis_error_deg(scenario: Scenario, estimates: list[Estimate]) -> float | None:
    """Several shorts have no one axis."""
    axes_deg = [estimate.short_axis_deg for estimate in estimates]
    # In a delta, phase a names the winding ab, whose axis is not that of the terminal.
    first_deg = float(np.degrees(scenario.machine.axes_rad[0]))
    true_deg = scenario.shorts[0].axis_deg(scenario.machine) - first_deg
    errors_deg = [abs((deg - true_deg + 90) % 180 - 90) for deg in axes_deg if deg is not None]
    return float(np.median(errors_deg)) if errors_deg and len(scenario.shorts) == 1 else None


def _accuracy(name: str, truth: Truth, pairs: list[tuple[Estimate, int]]) -> Accuracy:
    """An estimate that is missing counts as 100 % off."""
    true = getattr(truth, name)
    return accuracy_of(name, [(getattr(e, name) or 0.0) / true[row] for e, row in pairs])


def accuracy_of(name: str, ratios_to_truth: Sequence[float]) -> Accuracy:
    errors = np.abs(np.array(ratios_to_truth) - 1)
    within = int(np.count_nonzero(errors <= TOLERANCES[name]))
    return Accuracy(len(errors), within, float(np.median(errors)), float(errors.max()))
