"""A campaign's figures, as plain data."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammaincinv

from ..envelope import FLAWS, RANDOM
from .limit import DUE_PERIODS
from .obeyed_figures import obeyed_figures
from .outcome import TOLERANCES, Outcome
from .series import TROUBLE_REASONS

Figures = dict[str, Any]

VERSION = 1
CONFIDENCE = 0.95
_SEVERITY_EDGES = (0.0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 1.0)
_HEAT_TOLERANCE = 0.25  # the margin that the advice allows
_NO_SHARP_ONSET = ("growing", "at_start")
_EXPECTED_REASONS = TROUBLE_REASONS | {name: defect.reason for name, defect in FLAWS.items()}


def most_per_hour(events: int, hours: float) -> float | None:
    """The exact one-sided upper bound on a Poisson rate."""
    return float(gammaincinv(events + 1, CONFIDENCE)) / hours if hours > 0 else None


def least_share(successes: int, trials: int) -> float:
    """The one-sided Clopper-Pearson lower bound."""
    return (
        float(betaincinv(successes, trials - successes + 1, 1 - CONFIDENCE)) if successes else 0.0
    )


def figures_of(outcomes: Sequence[Outcome]) -> Figures:
    # Shorts under other conditions have figures of their own, and stay out of the usual ones.
    special = [o for o in outcomes if o.group == "short" and o.series not in (None, "short")]
    open_loop = [outcome for outcome in outcomes if outcome.group != "obeyed"]
    usual = [o for o in open_loop if o.group != "short" or o.series in (None, "short")]

    def group(name: str) -> list[Outcome]:
        return [outcome for outcome in usual if outcome.group == name]

    shorts, troubles = [o for o in group("short") if not o.in_noise], group("trouble")
    by_origin = {
        "random machines": [o for o in usual if o.machine == RANDOM],
        "named machines": [o for o in usual if o.machine not in (RANDOM, "")],
    }
    abrupt = [outcome for outcome in shorts if outcome.kind not in _NO_SHARP_ONSET]
    by_severity = {
        f"{100 * low:g} to {100 * high:g} %": [o for o in abrupt if _bin_of(o) == (low, high)]
        for low, high in pairwise(_SEVERITY_EDGES)
    }
    recordings = [outcome for outcome in outcomes if outcome.verdict or outcome.problem]
    return {
        "version": VERSION,
        "cases": len(outcomes),
        "healthy": _healthy(group("healthy"), group("short")),
        "by_origin": {name: _overview(some) for name, some in by_origin.items() if some},
        "shorts_in_noise": [outcome.case for outcome in outcomes if outcome.in_noise],
        "shorts": _shorts(shorts) if shorts else None,
        "shorts_by_severity": {name: _shorts(some) for name, some in by_severity.items() if some},
        "shorts_by_kind": {name: _shorts(some) for name, some in _split(shorts, "kind").items()},
        "shorts_by_machine": {name: _shorts(s) for name, s in _split(abrupt, "machine").items()},
        "short_series": {
            name: _series(some)
            for name, some in _split([o for o in special if not o.in_noise], "series").items()
        },
        "limits_without_figure": sum(o.series == "limit-short" for o in group("healthy")),
        "troubles": {name: _troubles(name, s) for name, s in _split(troubles, "kind").items()},
        "obeyed": obeyed_figures(outcomes),
        "recordings": [_recording(outcome) for outcome in recordings],
        "failures": {outcome.case: outcome.failure for outcome in outcomes if outcome.failure},
    }


def _series(shorts: list[Outcome]) -> Figures:
    by_kind = {name: _shorts(some) for name, some in _split(shorts, "kind").items()}
    return {"all": _shorts(shorts), "by_kind": by_kind}


def _overview(outcomes: list[Outcome]) -> Figures:
    healthy, shorts, troubles = (
        [o for o in outcomes if o.group == name] for name in ("healthy", "short", "trouble")
    )
    visible = [outcome for outcome in shorts if not outcome.in_noise]
    sudden = [outcome for outcome in visible if outcome.kind == "sudden"]
    return {
        "healthy": _healthy(healthy, shorts),
        "shorts": _shorts(visible) if visible else None,
        "sudden_shorts": _shorts(sudden) if sudden else None,
        "shorts_in_noise": len(shorts) - len(visible),
        "troubles": len(troubles),
        "false_alarms_in_troubles": sum(outcome.false_alarm for outcome in troubles),
        "warnings_in_troubles": _warnings(troubles),
        "calibrations_refused": sum(outcome.refusal is not None for outcome in outcomes),
    }


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def _bin_of(outcome: Outcome) -> tuple[float, float] | None:
    if outcome.severity is None:
        return None
    severity = outcome.severity
    return next(
        (low, high) for low, high in pairwise(_SEVERITY_EDGES) if severity < high or high == 1
    )


def _split(outcomes: list[Outcome], attribute: str) -> dict[str, list[Outcome]]:
    names = dict.fromkeys(getattr(outcome, attribute) for outcome in outcomes)
    return {name: [o for o in outcomes if getattr(o, attribute) == name] for name in names if name}


def _shares_of_time(outcomes: list[Outcome]) -> dict[str, float]:
    seconds: dict[str, float] = {}
    for outcome in outcomes:
        for word, span_s in outcome.seconds_by_verdict.items():
            seconds[word] = seconds.get(word, 0.0) + span_s
    total_s = math.fsum(seconds.values())
    return {word: seconds[word] / total_s for word in sorted(seconds, key=lambda w: -seconds[w])}


def _healthy(healthy: list[Outcome], shorts: list[Outcome]) -> Figures | None:
    """The time before each short's onset is healthy driving too."""
    # A recording that could not be judged is no evidence of a quiet detector.
    judged = [outcome for outcome in healthy + shorts if outcome.verdict != "unknown"]
    hours = math.fsum(outcome.healthy_s for outcome in judged) / 3600
    alarms = sum(outcome.false_alarm for outcome in judged)
    if not hours and not alarms:
        return None
    return {
        "hours": hours,
        "false_alarms": alarms,
        "false_alarms_per_hour": alarms / hours if hours else None,
        "false_alarms_per_hour_at_most": most_per_hour(alarms, hours),
        **_warnings(judged),
        "share_of_time": _shares_of_time(healthy),
        "median_detectable_severity": _median(o.detectable_severity for o in healthy),
        "healthy_at_speed": _share(
            math.fsum(o.healthy_at_speed_s for o in healthy),
            math.fsum(o.at_speed_s for o in healthy),
        ),
    }


def _warnings(outcomes: list[Outcome]) -> Figures:
    """Of the time with no short."""
    counts = [outcome.false_warnings for outcome in outcomes if outcome.false_warnings]
    hours = math.fsum(outcome.healthy_s for outcome in outcomes if outcome.false_warnings) / 3600
    warnings = sum(each.count for each in counts)
    evidence = {o.case: o.largest_evidence for o in outcomes if o.largest_evidence is not None}
    return {
        "false_warnings": warnings if counts else None,
        "false_warnings_per_hour": _share(warnings, hours),
        "withdrawn_in_time": _share(
            sum(each.withdrawn_in_time for each in counts),
            warnings - sum(each.cut_short for each in counts),
        ),
        "largest_evidence": max(evidence.values(), default=None),
        "largest_evidence_case": max(evidence, key=evidence.__getitem__, default=None),
    }


def _shorts(shorts: list[Outcome]) -> Figures:
    found = [outcome for outcome in shorts if outcome.found]
    latencies_ms = [1000 * o.latency_s for o in found if o.latency_s is not None]
    errors = [o.accuracy["severity"].median_error for o in found if "severity" in o.accuracy]
    heats = [o.accuracy["fault_power_w"] for o in found if "fault_power_w" in o.accuracy]
    timed = [outcome for outcome in found if outcome.latency_s is not None]
    doubted = [outcome for outcome in found if outcome.as_asymmetry]
    periods = [o.latency_periods for o in timed if o.latency_periods is not None]
    candidates = [len(o.phase_candidates) for o in found if o.phase_candidates]
    counted_once = [outcome for outcome in found if outcome.covered_once is not None]
    return {
        "cases": len(shorts),
        "found": len(found),
        "detection_rate": len(found) / len(shorts),
        "detection_rate_at_least": least_share(len(found), len(shorts)),
        "false_alarms": sum(outcome.false_alarm for outcome in shorts),
        "found_as_asymmetry": len(doubted),
        "largest_asymmetry": max((outcome.severity or 0.0 for outcome in doubted), default=None),
        "found_in_their_phase": sum(outcome.right_phase is True for outcome in found),
        "wrong_phase": sum(outcome.right_phase is False for outcome in found),
        "median_latency_ms": float(np.median(latencies_ms)) if timed else None,
        "worst_latency_ms": max(latencies_ms, default=None),
        "slowest_case": max(timed, key=lambda o: o.latency_s or 0.0).case if timed else None,
        "median_warning_ms": _median(
            1000 * o.warning_delay_s for o in timed if o.warning_delay_s is not None
        ),
        "latched_in_time": _share(sum(outcome.latched_in_time for outcome in timed), len(timed)),
        "median_latency_periods": _median(periods),
        "within_two_periods": sum(latency <= 2 for latency in periods),
        "within_five_periods": sum(latency <= DUE_PERIODS for latency in periods),
        "healthy_after_five_periods": sum((o.healthy_periods or 0) > DUE_PERIODS for o in shorts),
        "median_detectable_severity": _median(o.detectable_severity for o in shorts),
        "median_axis_error_deg": _median(o.axis_error_deg for o in found),
        "one_candidate": _share(candidates.count(1), len(candidates)),
        "errors": {name: _errors(name, found) for name in TOLERANCES},
        "heats_within_25_percent": _share(
            sum(heat.median_error <= _HEAT_TOLERANCE for heat in heats), len(heats)
        ),
        "severities_within_20_percent": _share(sum(error <= 0.2 for error in errors), len(errors)),
        "severities_within_10_percent": _share(sum(error <= 0.1 for error in errors), len(errors)),
        "within_one_std": _share(
            sum(o.covered_once or 0 for o in counted_once),
            sum(o.with_deviation for o in counted_once),
        ),
        "within_two_std": _share(
            sum(o.covered for o in found), sum(o.with_deviation for o in found)
        ),
    }


def _errors(name: str, found: list[Outcome]) -> Figures | None:
    by_case = {
        outcome.case: outcome.accuracy[name] for outcome in found if name in outcome.accuracy
    }
    if not by_case:
        return None
    accuracies = by_case.values()
    worst_case = max(by_case, key=lambda case: by_case[case].worst_error)
    within = sum(accuracy.within_tolerance for accuracy in accuracies)
    return {
        "median": float(np.median([accuracy.median_error for accuracy in accuracies])),
        "worst": by_case[worst_case].worst_error,
        "worst_case": worst_case,
        "within_tolerance": within / sum(accuracy.estimates for accuracy in accuracies),
    }


def _troubles(kind: str, troubles: list[Outcome]) -> Figures:
    reason = _EXPECTED_REASONS[kind]
    seen = Counter(word for outcome in troubles for word in outcome.seconds_by_verdict)
    return {
        "cases": len(troubles),
        "false_alarms": sum(outcome.false_alarm for outcome in troubles),
        **_warnings(troubles),
        "expected_reason": reason,
        "named": None if reason is None else seen[reason],
        "share_of_time": _shares_of_time(troubles),
    }


def _recording(outcome: Outcome) -> Figures:
    return {
        "file": outcome.case,
        "verdict": outcome.verdict or "unreadable",
        "alarm_s": outcome.alarm_s,
        "phase": outcome.named_phase,
        "phase_candidates": list(outcome.phase_candidates or ()) or None,
        "severity": outcome.estimated_severity,
        "contact_stated": outcome.contact_stated,
        "problem": outcome.problem,
    }
