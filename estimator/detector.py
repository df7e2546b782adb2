"""The detector: blocks of samples in, estimates out. It has no sockets, files or timers.

SampleBlock -> frontend -> tracking -> evidence -> decision -> sizing -> Estimate
                               ^----------- Control ---'
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from time import perf_counter

from .decision.latch import Opinion
from .decision.thresholds import SENSOR_GAIN
from .estimate import Estimate
from .frontend.frames import COUNTERS, RING
from .frontend.intake import Intake, Pause
from .model.iron import iron_record, shapes_at
from .model.machine import Machine
from .model.nominal import nominal_record
from .model.samples import FloatArray, SampleBlock
from .model.settings import Calibration, DetectorSettings, Solver
from .numerics.compiled import Record, Records
from .rehearsal import idling
from .sizing.readings import Fields
from .sizing.refiner import Refiner
from .tracking import memory as learned
from .tracking.priors import Sensors, healthy_prior
from .tracking.tracker import Tracker
from .watch import Report, Watch

_STARTING = Opinion("unknown", "starting")
_STARVED = Opinion("unknown", "bad_data", "too few usable samples")
_CHECKED_ESTIMATES = 16


class Detector:
    """Watches one machine. Its estimates do not depend on how samples are cut into blocks.

    With an `executor` of one thread, IPOPT runs there and never delays a trip; its estimate then
    comes out of a later `feed`. `solver` may be changed at any time.
    """

    def __init__(
        self,
        machine: Machine,
        settings: DetectorSettings | None = None,
        calibration: Calibration | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._machine, self._calibration = machine, calibration
        self._settings = settings or DetectorSettings()
        self.solver: Solver = self._settings.solver
        self._nominals = nominal_record(machine, self._settings, calibration)
        self._intake = Intake(self._nominals)
        self._refiner = Refiner(self._settings.ipopt_time_limit_s, executor)
        self._watch: Watch | None = None  # made by the first frame
        self._recalled: dict[str, FloatArray] | None = None
        self._tracked, self._checks_left, self._sensorless = 0, 0, False

    def warm_up(self) -> None:
        """Compile every kernel and build IPOPT now, rather than on the first samples."""
        machine = self._machine
        trial = Detector(machine, DetectorSettings("gauss-newton", partition_s=0.005))
        trial.process(idling(machine))
        assert trial._watch
        trial._watch.rehearse()
        shapes_at(iron_record(machine), 0j)  # for a machine with a flux map
        if self.solver == "ipopt":
            self._refiner.warm_up()

    def clear(self) -> None:
        """Acknowledge a latched fault or a held suspicion. A short still there trips again."""
        self._refiner.abandon()
        if self._watch:
            self._watch.clear()

    def memory(self) -> dict[str, FloatArray] | None:
        """What has been learned of a healthy machine, for `recall` in a later run."""
        return self._watch.memory if self._watch and not self._checks_left else None

    def recall(self, memory: dict[str, FloatArray]) -> None:
        """Before the first samples. It is dropped where they do not fit it."""
        self._recalled = learned.checked(memory)

    def forget(self) -> None:
        """Start learning afresh, as for another motor."""
        self._refiner.abandon()
        self._watch = self._recalled = None

    @property
    def doubts_wiring(self) -> bool:
        """Whether the signals look wrongly mapped, which no calibration can mend."""
        return bool(self._watch and self._watch.trust.doubts_wiring)

    def process(self, block: SampleBlock) -> list[Estimate]:
        return list(self.feed(block))

    def feed(self, block: SampleBlock) -> Iterator[Estimate]:
        """Yield each estimate as it is made. Read it to the end before the next block."""
        if refined := self._refiner.collect():
            yield refined
        for pause, t_s in self._intake.take(block):
            while self._tracked < self._intake.frames:
                watch, began_s = self._watch or self._start(), perf_counter()
                report = watch.advance(self._intake.frames)
                self._tracked = watch.tracker.frame
                if report:
                    yield from self._publish(watch, report, 1e3 * (perf_counter() - began_s))
                    if report.sequel:
                        report.sequel()
            if pause == Pause.INTERRUPTED and self._watch:
                self._watch.interrupt()
            if pause != Pause.FRAMES:
                opinion = _STARVED if pause == Pause.STARVED else _STARTING
                yield self._estimate(t_s, opinion, {}, self._intake.counters)

    def _priors(self, frame: Record) -> Records:
        return healthy_prior(self._machine, self._settings, self._calibration, Sensors.of(frame))

    def _start(self) -> Watch:
        ring, calibration = self._intake.ring, self._calibration
        priors = self._priors(ring[self._tracked % RING])
        seen_gain = 0.0 if calibration and calibration.asymmetry_covariance else SENSOR_GAIN
        self._checks_left = _CHECKED_ESTIMATES if self._recalled else 0
        if self._recalled:
            learned.start_from(priors, self._recalled)
            seen_gain = min(seen_gain, float(self._recalled["seen_gain"][0]))
        tracker = Tracker(self._nominals, ring, priors, self._tracked)
        self._watch = Watch(self._machine, self._settings, calibration, tracker, seen_gain)
        return self._watch

    def _publish(self, watch: Watch, report: Report, took_ms: float) -> Iterator[Estimate]:
        if overdue := self._refiner.collect(now=True):
            yield overdue
        self._checks_left *= watch.judge.latch.phase is None  # a short moves the belief too
        if self._checks_left and report.opinion.reason != "low_speed":
            self._checks_left -= 1
            if learned.is_another_machine(watch.tracker.priors[0], watch.tracker.beliefs[0]):
                self.forget()
                report = Report(report.frame, _STARTING)
        t_s, self._sensorless = float(report.frame["t_s"]), math.isnan(report.frame["angle_rad"])
        counters = dict(zip(COUNTERS, report.frame["counters"].tolist(), strict=True))

        def read(solution: FloatArray | None, solver: Solver, solve_ms: float) -> Estimate:
            fields = report.fields if solution is None else watch.read(report, solution)
            if "severity" in fields:
                fields["solver"], fields["solve_ms"] = solver, took_ms + solve_ms
            return self._estimate(t_s, report.opinion, fields, counters)

        if report.program is None:
            yield read(None, "gauss-newton", 0.0)
        elif self.solver != "ipopt":
            yield read(report.program["solution"], "gauss-newton", 0.0)
        elif refined := self._refiner.refine(report.program, read):
            yield refined

    def _estimate(
        self, t_s: float, opinion: Opinion, fields: Fields, counters: dict[str, int]
    ) -> Estimate:
        self._refiner.abandon()
        phase = None
        if self._watch and self._watch.judge.latch.phase is not None:
            candidates = self._watch.judge.latch.name(
                fields.get("phase_candidates"), fields.get("evidence", 0.0)
            )
            fields["phase_candidates"], phase = candidates, candidates[0]
            opinion = replace(opinion, state="fault")
        else:
            fields.pop("phase_candidates", None)
        return Estimate(
            t=t_s if math.isfinite(t_s) else None,
            state=opinion.state,
            reason=opinion.reason,
            detail=opinion.detail,
            phase=phase,
            angle_estimated=self._sensorless,
            counters=counters | {"solver_fallbacks": self._refiner.fallbacks},
            **fields,
        )
