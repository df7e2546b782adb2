"""The detector: blocks of samples in, estimates out. It has no sockets, files or timers."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from . import stream as events
from .compiled import Record
from .conditioning import NOW
from .estimate import Estimate
from .frames import LAGS, RING
from .horizon import Horizon
from .judge import Judge, Judgement
from .machine import PHASES, Machine
from .moments import PHASORS, measure_phasors
from .nominal import nominal_record
from .onset import OLDEST_FRAMES
from .priors import initial_belief
from .problem import SEVERITIES
from .readings import OperatingPoint, admittance_s, drive_fields, operating_point, short_fields
from .refiner import Reading, Refiner
from .revolution import NEGATIVE
from .samples import FloatArray, SampleBlock
from .settings import Calibration, DetectorSettings, Solver
from .unbalance import fit_short, unbalance_gram
from .verdict import Opinion, Verdict

_ABRUPT_S = 0.012  # a short found this soon after its onset did not grow slowly
_STARTING = Opinion("unknown", "starting")


class Detector:
    """Watches one machine. Its estimates do not depend on how samples are cut into blocks.

    With an `executor` of one thread, IPOPT runs there and never delays a trip; its estimate then
    comes out of a later `feed`.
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
        self._stream = events.Stream(nominal_record(machine, self._settings, calibration))
        self._verdict = Verdict(self._settings.confirm_horizons)
        self._horizon: Horizon
        self._judge: Judge
        self._refiner = Refiner(self._settings.ipopt_time_limit_s, executor)
        self._background = executor is not None
        self._calm_horizons = 0
        self._state, self._last_opinion = "unknown", _STARTING

    def warm_up(self) -> None:
        """Compile every kernel and build IPOPT now, rather than on the first samples."""
        machine = self._machine
        speed_rad_s = machine.rated_electrical_rad_s / 2
        t_s = np.arange(600) * min(1e-4, 0.2 / speed_rad_s)
        theta_rad = speed_rad_s * t_s
        emf_v = np.sin(np.arange(3) * math.tau / 3 - theta_rad[:, None]) * machine.flux_linkage_wb
        trial = Detector(machine, DetectorSettings("gauss-newton", partition_s=0.005))
        trial.process(SampleBlock.from_arrays(t_s, 0.0, emf_v * speed_rad_s, theta_rad))
        trial._trip_fields(trial._stream.frames - 8)
        problem = trial._horizon.solve()
        if self.solver == "ipopt":
            self._refiner.solve(problem)

    def clear(self) -> None:
        """Acknowledge a latched fault or a slipped encoder. A short still there trips again."""
        self._verdict.clear()
        self._refiner.abandon()

    def process(self, block: SampleBlock) -> list[Estimate]:
        return list(self.feed(block))

    def feed(self, block: SampleBlock) -> Iterator[Estimate]:
        """Yield each estimate as it is made. Read it to the end before the next block."""
        if refined := self._refiner.collect():
            yield refined
        row = 0
        while row < len(block):
            row, event = self._stream.advance(block.rows, row)
            if event != events.EXHAUSTED:
                yield from self._handle(event, float(block.rows[row - 1, 0]))

    def _handle(self, event: int, t_s: float) -> Iterator[Estimate]:
        if event == events.STARTED:
            self._start()
        elif event == events.PARTITION_ENDED:
            if overdue := self._refiner.collect(now=True):
                yield overdue
            yield from self._end_partition()
        elif event == events.SHORT_BEGAN:
            yield self._trip(t_s)
        elif event == events.UNBALANCE_CHANGED:
            if self._unbalance_is_short():
                yield self._trip(t_s)
        elif event == events.TROUBLE_BEGAN:
            self._restart_at_onset(tripped=False)
        else:
            if event == events.INTERRUPTED:
                self._stream.interrupt()
            opinion = Opinion("unknown", "bad_data", "too few usable samples")
            yield self._estimate(t_s, _STARTING if event == events.INTERRUPTED else opinion, {})

    def _start(self) -> None:
        """Begin on a new stream of samples, from the nameplate."""
        stream, source = self._stream, self._stream.conditioner
        belief, stream.wander[:] = initial_belief(
            self._machine,
            self._settings,
            self._calibration,
            period_s=float(source["clock"]["period_s"]),
            temp_measured=not math.isnan(source["temp_c"][NOW]),
            angle_estimated=bool(source["rotor"]["estimated"]),
            two_sensors=stream.note_missing_sensor(),
        )
        stream.resume_from(belief)
        stream.state["dead_time_v"] = math.nan
        stream.begin_partition(stream.frames + 2, self._settings.partition_s)
        self._horizon = Horizon(stream, belief, self._settings.memory_weight)
        calibration = self._calibration or Calibration()
        self._judge = Judge(self._machine, self._settings, calibration, stream, self._horizon)
        self._verdict.forget_votes()

    def _estimate(self, t_s: float, opinion: Opinion, fields: dict[str, Any]) -> Estimate:
        self._refiner.abandon()
        phase = self._verdict.latched_phase
        if phase is not None:
            fresh = "severity" in fields
            opinion = Opinion("fault") if fresh else replace(opinion, state="fault")
            if fields.get("eddy_current_a") and fields["evidence"] >= 1:
                phase = PHASES[fields["severity_by_phase"].index(fields["severity"])]
                self._verdict.trip(phase)
        self._state = opinion.state
        return Estimate(
            t=t_s if math.isfinite(t_s) else None,
            state=opinion.state,
            reason=opinion.reason,
            detail=opinion.detail,
            phase=phase,
            angle_estimated=bool(self._stream.conditioner["rotor"]["estimated"]),
            counters=self._stream.counters | {"solver_fallbacks": self._refiner.fallbacks},
            **fields,
        )

    def _restart_at_onset(self, tripped: bool) -> None:
        stream, onset = self._stream, int(self._stream.onset["frame"])
        abrupt = (stream.frames - onset) * stream.ring["step_s"][onset % RING] < _ABRUPT_S
        self._horizon.begin_at(onset, tripped, abrupt, abrupt or self._calibration is not None)
        stream.arm(False)
        if tripped:
            stream.state["hears_unbalance"], stream.revolution["held"] = (
                False,
                stream.revolution["valid"],
            )
        self._calm_horizons = 0
        stream.begin_partition(onset + 1, 0.48 * self._settings.partition_s)

    def _unbalance_is_short(self) -> bool:
        stream, onset, watch = self._stream, self._stream.onset, self._stream.revolution
        first, phasors = (
            stream.frames - min(int(watch["window_frames"]), OLDEST_FRAMES),
            np.zeros(1, PHASORS)[0],
        )
        measure_phasors(phasors, stream.ring, first, stream.frames)
        finding = onset["finding"]
        if not fit_short(finding, self._machine, watch, complex(phasors["voltage_v"][0])):
            return False
        if (
            phasors["frozen_rad"] > 0.1
            or finding["conductance"].max() < stream.nominal["min_severity"]
        ):
            return False
        sigma = abs(watch["change"][NEGATIVE]) / watch["std_v"]
        onset["frame"], onset["evidence"] = first, sigma / self._settings.trip_sigma
        return True

    def _trip_fields(self, onset: int) -> dict[str, Any]:
        stream, horizon = self._stream, self._horizon
        finding, phasors = stream.onset["finding"], np.zeros(1, PHASORS)[0]
        measure_phasors(phasors, stream.ring, onset, stream.frames)
        point = operating_point(self._machine, phasors, horizon.trusted, horizon.resistance)
        fits = zip(finding["conductance"].tolist(), finding["lag"].tolist(), strict=True)
        admittances_s = [admittance_s(point, *fit) for fit in fits]
        # So short a window can hardly tell a small short from a large one that lags.
        std = math.hypot(finding["conductance_std"], 0.3 * finding["conductance"].max())
        return short_fields(self._machine, point, admittances_s, std, present=True)

    def _trip(self, t_s: float) -> Estimate:
        began_s = perf_counter()
        stream, onset = self._stream, self._stream.onset
        self._restart_at_onset(tripped=True)
        self._verdict.trip(PHASES[onset["finding"]["phase"]])
        fields = self._trip_fields(int(onset["frame"]))
        self._horizon.conductance_s = fields["severity"] / self._machine.resistance_ohm
        solve_ms = 1e3 * (perf_counter() - began_s)
        fields |= {
            "evidence": float(onset["evidence"]),
            "solver": "gauss-newton",
            "solve_ms": solve_ms,
        }
        return self._estimate(t_s, Opinion("fault"), fields)

    def _next_partition_s(self, speed_rad_s: float) -> float:
        """Whole half periods where they fit, over which the sequences and harmonics part."""
        longest_s = self._settings.partition_s
        if self._horizon.saw_onset and self._horizon.count == 1:
            return 0.48 * longest_s
        half_period_s = math.pi / max(abs(speed_rad_s), 1e-3)
        whole_s = longest_s // half_period_s * half_period_s
        return whole_s if whole_s > 0.7 * longest_s else longest_s

    def _steer_learning(self, judgement: Judgement) -> None:
        """Hold the belief on any suspicion, and arm the quick trip only on a trusted machine."""
        opinion, stream, horizon = judgement.opinion, self._stream, self._horizon
        if opinion.state in ("suspect", "fault"):
            horizon.hold()
            self._calm_horizons = 0
            if (judgement.evidence or 1) >= 1:
                stream.arm(False)
        elif opinion.reason in (None, "weak_signal", "starting"):
            self._calm_horizons += 1
            if self._calm_horizons >= 2:
                horizon.release()
            if horizon.held is None and self._judge.has_judged:
                stream.arm(True)
        elif opinion.reason == "model_mismatch" and opinion == self._last_opinion:
            stream.arm(False)
        watch = stream.revolution
        calm = opinion.reason in (
            None,
            "weak_signal",
            "possible_short",
            "high_resistance",
            "bad_data",
        )
        stream.state["hears_unbalance"] = (
            calm and self._judge.has_judged and not horizon.established
        )
        watch["held"] = watch["held"] and watch["valid"] and horizon.held is not None
        self._last_opinion = opinion

    def _end_partition(self) -> Iterator[Estimate]:
        stream, horizon = self._stream, self._horizon
        stream.note_missing_sensor()
        phasors = horizon.add_partition(int(stream.state["partition_first"]), stream.frames).copy()
        watch = stream.revolution
        if watch["held"] and watch["valid"] and horizon.frames_since_onset > watch["window_frames"]:
            gram = unbalance_gram(self._machine, watch, complex(phasors["voltage_v"][0]))
            horizon.add_rows(gram * min(1.0, phasors["frames"] / watch["window_frames"]))
        judgement = self._judge.judge(phasors)
        if self._judge.restarted:
            self._verdict.forget_votes()
        if judgement.slip_rad:
            # Start again from the corrected angle, since a salient machine is not linear in it.
            stream.nominal["angle_offset_rad"] += judgement.slip_rad
            stream.interrupt()
        opinion = self._verdict.update(judgement.opinion)
        point = operating_point(self._machine, phasors, horizon.trusted, horizon.resistance)
        t_s, evidence = (
            float(phasors["t_s"]),
            max(judgement.evidence or 0, stream.onset["evidence"]),
        )
        stream.onset["evidence"] = 0
        began_s = perf_counter()
        problem = horizon.solve() if judgement.judged else None
        own_ms = 1e3 * (perf_counter() - began_s)
        self._steer_learning(judgement)
        stream.begin_partition(stream.frames, self._next_partition_s(point.speed_rad_s))
        if problem is None:
            fields = (
                {} if opinion.reason == "model_mismatch" else drive_fields(self._machine, point)
            )
            yield self._estimate(t_s, opinion, fields)
            return
        present = judgement.short_present
        horizon.established = present and self._verdict.latched_phase is not None
        horizon.conductance_s = (
            present * horizon.finding["conductance"].max() / point.resistance_ohm
        )
        read = self._reading(problem, point, t_s, opinion, present, float(evidence), own_ms)
        if self.solver != "ipopt":
            yield read(problem["solution"], "gauss-newton", 0.0)
            return
        if self._background and self._state != "fault" and self._verdict.latched_phase:
            yield read(problem["solution"], "gauss-newton", 0.0)  # an alarm waits for nothing
        if refined := self._refiner.refine(problem, read):
            yield refined

    def _reading(
        self,
        problem: Record,
        point: OperatingPoint,
        t_s: float,
        opinion: Opinion,
        present: bool,
        evidence: float,
        start_ms: float,
    ) -> Reading:
        finding = self._horizon.finding
        std = problem["severity_std"][finding["phase"]] if present else finding["conductance_std"]
        used = problem["used"][SEVERITIES:].nonzero()[0].tolist()
        lags = {phase: min(int(finding["lag"][phase]), LAGS - 2) for phase in used}

        def read(solution: FloatArray, solver: Solver, solve_ms: float) -> Estimate:
            admittances_s, x = [0j] * 3, solution.tolist()
            for phase, lower in lags.items():
                severity, lag = x[SEVERITIES - 3 + phase], lower + x[SEVERITIES + phase]
                admittances_s[phase] = admittance_s(point, severity / (1 - severity * 2 / 3), lag)
            fields = short_fields(self._machine, point, admittances_s, float(std), present)
            fields |= {"evidence": evidence, "solver": solver, "solve_ms": start_ms + solve_ms}
            return self._estimate(t_s, opinion, fields)

        return read
