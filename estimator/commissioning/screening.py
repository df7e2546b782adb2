"""The detector's own judgement of recordings: what to refuse, what to leave out, what is left."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..detector import Detector
from ..errors import InputError
from ..estimate import Estimate
from ..model.machine import Machine
from ..model.samples import SampleBlock
from ..model.settings import Calibration, DetectorSettings

Recording = Callable[[], Iterable[SampleBlock]]
"""Gives a recording's blocks, from its start, each time that it is called."""

_FAILURES = ("sensor_fault", "open_phase")
_UNUSABLE = (*_FAILURES, "inverter_off", "undersampled")
SHORTEST_S = 0.15  # that can be learned from
_TOLERATED_SLIP_RAD = 0.1  # a stored offset that is so far off is mended while running
_STEADY_RAD = 0.04  # less than that, since the flux map takes in part of a slip that creeps
_REFUSING_ESTIMATES = 6  # in a row


@dataclass(frozen=True, order=True)
class LeftOut:
    recording: int
    """Counted from 0."""
    from_s: float
    to_s: float
    reason: str
    """As in a status."""


def _name(number: int, recordings: Sequence[Recording]) -> str:
    return f"recording {number + 1}" if len(recordings) > 1 else "the recording"


def judged(
    machine: Machine,
    settings: DetectorSettings,
    calibration: Calibration | None,
    recordings: Sequence[Recording],
    checks_wiring: bool = True,
) -> Iterator[tuple[int, Estimate]]:
    """Each recording's number with its estimates. Refuses a short and wrong wiring."""
    for number, recording in enumerate(recordings):
        detector, run = Detector(machine, settings, calibration), 0
        for estimate in (one for block in recording() for one in detector.feed(block)):
            if estimate.state == "fault":
                raise InputError(
                    f"{_name(number, recordings)} looks faulty: a short in phase {estimate.phase} "
                    f"at t = {estimate.t:.3f} s; use a healthy machine, or end earlier with --until"
                )
            run = run + 1 if checks_wiring and detector.doubts_wiring else 0
            if run >= _REFUSING_ESTIMATES and estimate.detail:
                raise InputError(
                    f"{_name(number, recordings)} is unfit to learn from: {estimate.detail}"
                )
            if estimate.t is not None:
                yield number, estimate


def _earlier(t_s: float, partition_s: float) -> float:
    """A partition before an estimate's own, since a trouble is named only once it has shown."""
    return max(t_s - 2 * partition_s, 0.0 if t_s > 0 else -math.inf)


def _joined(marks: Iterable[tuple[int, float, str]], partition_s: float) -> list[LeftOut]:
    found: list[LeftOut] = []
    for number, t_s, reason in marks:
        if found and found[-1].recording == number and 0 < t_s - found[-1].to_s < 3 * partition_s:
            found[-1] = replace(found[-1], to_s=t_s)
        else:
            found.append(LeftOut(number, _earlier(t_s, partition_s), t_s, reason))
    # A trouble may last into the next partition without being named there.
    return [replace(one, to_s=one.to_s + partition_s) for one in found]


def _steadiest(offsets_rad: list[float]) -> tuple[int, int]:
    """The first and the last place of the longest run over which the offset is steady."""
    first, best = 0, (0, 0)
    lowest = highest = offsets_rad[0]
    for last, offset_rad in enumerate(offsets_rad):
        lowest, highest = min(lowest, offset_rad), max(highest, offset_rad)
        while highest - lowest > _STEADY_RAD:
            first += 1
            lowest, highest = min(offsets_rad[first : last + 1]), max(offsets_rad[first : last + 1])
        best = max(best, (first, last), key=lambda run: run[1] - run[0])
    return best


def slipped_stretches(judgement: list[tuple[int, Estimate]], partition_s: float) -> list[LeftOut]:
    """An encoder that slips has no one offset, so only its longest steady run is kept."""
    found = []
    for number in sorted({number for number, one in judgement if one.reason == "encoder_slip"}):
        own = [one for place, one in judgement if place == number]
        seen = [(one.t or 0.0, one.parameters["angle_offset_rad"]) for one in own if one.parameters]
        offsets_rad = [offset_rad for _, offset_rad in seen]
        if not seen or np.ptp(offsets_rad) <= _TOLERATED_SLIP_RAD:
            continue
        first, last = _steadiest(offsets_rad)
        if seen[last][0] - seen[first][0] < 2 * SHORTEST_S:  # it never rests, so its mean must do
            continue
        # An offset that is far enough off passes for wrong wiring, and is then not estimated.
        differed = first > 0 or any(
            one.reason == "model_mismatch" and (one.t or 0.0) < seen[0][0] for one in own
        )
        spans_s = [(_earlier(own[0].t or 0.0, partition_s), seen[first][0])] * differed
        if last + 1 < len(seen):
            spans_s.append((seen[last][0] - partition_s, (own[-1].t or 0.0) + partition_s))
        found += [LeftOut(number, *span_s, "encoder_slip") for span_s in spans_s]
    return found


def unusable_stretches(
    machine: Machine, settings: DetectorSettings, recordings: Sequence[Recording]
) -> list[LeftOut]:
    troubled, failure, count = [], None, 0
    for number, estimate in judged(machine, settings, None, recordings):
        count += 1
        # A sensor's error that leaves the winding in view is one of the things to learn.
        if estimate.reason in _UNUSABLE and estimate.severity is None:
            troubled.append((number, estimate.t or 0.0, estimate.reason))
            if estimate.reason in _FAILURES:
                failure = f"{_name(number, recordings)} is unfit to learn from: {estimate.detail}"
    if failure and (count - len(troubled) - 1) * settings.partition_s < SHORTEST_S:
        raise InputError(failure)
    return _joined(troubled, settings.partition_s)


def without(recordings: Sequence[Recording], left_out: Sequence[LeftOut]) -> list[Recording]:
    def cut(number: int) -> Recording:
        spans_s = [(one.from_s, one.to_s) for one in left_out if one.recording == number]

        def blocks() -> Iterator[SampleBlock]:
            for block in recordings[number]():
                kept = np.ones(len(block), bool)
                for from_s, to_s in spans_s:
                    kept &= ~((from_s <= block.t_s) & (block.t_s <= to_s))
                yield SampleBlock(block.rows[kept])

        return blocks

    return [cut(number) for number in range(len(recordings))]
