"""The detector: blocks of samples in, estimates out. It has no sockets, files or timers.

SampleBlock -> frontend -> tracking -> trigger ---- warning, onset ----.
                  |           '---- the machine as it was before ----. |
                  |                                                  v v
                  '------------------- frames ------------------> horizon -> decision -> Estimate
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from time import perf_counter

from .decision.judge import STARTING
from .estimate import Estimate, Opinion
from .frontend.frames import COUNTERS
from .frontend.intake import Intake, Pause
from .horizon.readings import Fields
from .horizon.refiner import Refiner
from .model.iron import iron_record, shapes_at
from .model.machine import PHASES, Machine
from .model.nominal import nominal_record
from .model.samples import FloatArray, SampleBlock
from .model.settings import Calibration, DetectorSettings, Solver
from .rehearsal import shorted
from .tracking import memory as learned
from .tracking.belief import Belief
from .tracking.priors import Sensors, healthy_prior
from .tracking.tracker import Tracker
from .watch import Report, Watch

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
        self._start_belief: Belief | None = None  # while a recalled one is being checked
        self._tracked, self._checks_left, self._sensorless = 0, 0, False
        self._candidates: tuple[str, ...] | None = None  # of a latched fault

    def warm_up(self) -> None:
        """Compile every kernel and build IPOPT now, rather than on the first samples."""
        trial = Detector(self._machine, DetectorSettings(self.solver))
        trial._refiner = Refiner(self._settings.ipopt_time_limit_s, None, self._refiner)
        trial.process(shorted(self._machine))
        shapes_at(iron_record(self._machine), 0j)  # for a machine with a flux map

    def clear(self) -> None:
        """Acknowledge a latched fault or a held suspicion. A short still there trips again."""
        self._refiner.abandon()
        self._candidates = None
        if self._watch:
            self._watch.clear()

    def memory(self) -> dict[str, FloatArray] | None:
        """What has been learned of a healthy machine, for `recall` in a later run."""
        watch = self._watch
        if watch and watch.is_sound and watch.trust.was_sound and not self._checks_left:
            return learned.memory_of(watch.emho.origin.belief)
        return None

    def recall(self, memory: dict[str, FloatArray]) -> None:
        """Before the first samples. It is dropped where they do not fit it."""
        self._recalled = learned.checked(memory)

    def forget(self) -> None:
        """Start learning afresh, as for another motor."""
        self._refiner.abandon()
        self._watch = self._recalled = self._candidates = None

    @property
    def doubts_wiring(self) -> bool:
        """Whether the signals look wrongly mapped, which no calibration can mend."""
        return bool(self._watch and self._watch.trust.miswiring)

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
            if pause == Pause.INTERRUPTED and self._watch:
                self._watch.interrupt()
            if pause != Pause.FRAMES:
                opinion = _STARVED if pause == Pause.STARVED else STARTING
                yield self._estimate(t_s, opinion, {}, self._intake.counters)

    def _start(self) -> Watch:
        machine, settings, calibration = self._machine, self._settings, self._calibration
        tracker = Tracker(self._nominals, self._intake.ring, self._tracked)
        prior = healthy_prior(machine, settings, calibration, Sensors.of(tracker.next_frame))
        belief = Belief(prior.mean, prior.covariance)
        self._checks_left = _CHECKED_ESTIMATES if self._recalled else 0
        if self._recalled:
            belief = self._start_belief = learned.recalled(prior, self._recalled)
        self._watch = Watch(machine, settings, calibration, tracker, prior, belief)
        return self._watch

    def _is_stranger(self, watch: Watch, report: Report) -> bool:
        """Whether the first samples do not fit what was recalled."""
        self._checks_left *= not watch.judge.is_latched  # a short moves the belief too
        if not (self._checks_left and self._start_belief) or report.opinion.reason == "low_speed":
            return False
        self._checks_left -= 1
        return learned.is_another_machine(self._start_belief, watch.emho.origin.states["x"][0])

    def _publish(self, watch: Watch, report: Report, took_ms: float) -> Iterator[Estimate]:
        if overdue := self._refiner.collect(now=True):
            yield overdue
        t_s, self._sensorless = float(report.frame["t_s"]), math.isnan(report.frame["angle_rad"])
        counters = dict(zip(COUNTERS, report.frame["counters"].tolist(), strict=True))
        if self._is_stranger(watch, report):
            self.forget()
            yield self._estimate(t_s, STARTING, {}, counters)
            return

        def read(z: FloatArray | None, solver: Solver, solve_ms: float) -> Estimate:
            if (short := report.short) is None:
                return self._estimate(
                    t_s, report.opinion, report.fields | report.readings.drive(), counters
                )
            fields = report.readings.winding(short if z is None else short.at(self._machine, z))
            fields |= report.fields | {"solver": solver, "solve_ms": took_ms + solve_ms}
            return self._estimate(t_s, report.opinion, fields, counters)

        # The estimate that latches does not wait for IPOPT.
        if self.solver != "ipopt" or report.sized is None or self._candidates is None:
            yield read(None, "gauss-newton", 0.0)
        elif refined := self._refiner.refine(report.sized, read):
            yield refined

    def _estimate(
        self, t_s: float, opinion: Opinion, fields: Fields, counters: dict[str, int]
    ) -> Estimate:
        self._refiner.abandon()
        state, detail, candidates = opinion.state, opinion.detail, fields.get("phase_candidates")
        if state == "fault" or self._candidates:
            state = "fault"
            candidates = self._candidates = candidates or self._candidates or (PHASES[0],)
            fields["phase_candidates"] = candidates
        if detail and opinion.phase is not None:
            named = f"phase {PHASES[opinion.phase]}" if self._settings.phases_known else "one phase"
            detail = detail.replace("phase {phase}", named)
        return Estimate(
            t=t_s if math.isfinite(t_s) else None,
            state=state,
            reason=opinion.reason,
            detail=detail,
            phase=candidates[0] if candidates else None,
            angle_estimated=self._sensorless,
            counters=counters | {"solver_fallbacks": self._refiner.fallbacks},
            **fields,
        )
