"""The embedded moving horizon observer (Johnson, 2016), which sizes a short once there is one.

The tracker runs with the short as last sized. Each partition's innovations give moments, the
newest few make the horizon, and older ones pass into the arrival cost.
"""

import itertools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..evidence.onset import likely_onsets, veiled_onset
from ..evidence.survey import PARTITIONS
from ..frontend.frames import LONGEST_PARTITION, RING
from ..model import states as s
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..numerics.algebra import inverse
from ..numerics.compiled import Records, copied
from ..tracking.belief import SHORT_TERMS
from ..tracking.control import HOLD_AS_HEALTHY, HOLD_AS_LEARNED, KEEP, control_at
from ..tracking.tracker import Tracker
from .columns import moments
from .newton import coefficients, gauss_newton
from .program import AXIS, COEFFICIENTS, LAG, PROGRAM, RESISTANCE_ERROR, SLOPE_ERROR, VARIABLES

_SLOPES = slice(SLOPE_ERROR, RESISTANCE_ERROR)
_TRANSIENT_RAD = math.tau
_BALANCED = np.zeros((COEFFICIENTS + 1, 2))  # the columns of two lags, through both paths
_BALANCED[[0, SHORT_TERMS], 0] = _BALANCED[[3, SHORT_TERMS + 3], 1] = 1.0
_LOW = np.array([0, 0, 0, -0.55, 0, -0.5, -0.5, -0.3, -0.5])
_HIGH = np.array([0.9, 0.9, 0.9, 0.55, 10, 1.5, 1.5, 0.4, 1])
_SEVERITY_STD, _AXIS_STD_RAD, _LAG_STD = 0.3, math.radians(8), 1.0
# In one partition: a severity's change as a share, and the others' against their priors.
_GROWTH, _DRIFT = 0.015, 0.02
_COIL_DRIFT = 0.002  # the same for the axis and the lag, which are the coil's own
_IRON_SPAN = 0.5  # of rated current: the move after which the inductances' errors are new ones
_RESISTANCE_STD = (
    0.02  # what is left of its doubt here passes for a lag, and goes into severity_std
)
_COMMON_SHARE = 0.05  # of the doubt about the inductances' common scale
_SEVERAL_PENALTY = 14.0  # as in the table of explanations
# Of what the fit explains, the iron's errors can pass for a second short: at the onset, and later.
_SEVERAL_SHARES = 0.008, 0.05
_MOVING_PENALTY = 20.0  # for leaving the phase that was named
_MOVING_SHARES = 0.03, 0.2  # and of what the fit explains: with the onset in view, and later
_FREEING_PENALTY, _WELL_OFF = 6.0, 0.13  # for leaving the phase's axis, by at least these radians
_Phases = tuple[tuple[int, ...], ...]
_SINGLES: _Phases = (0,), (1,), (2,)
_PAIRS: _Phases = (0, 1), (1, 2), (0, 2)
_ALL_PHASES: _Phases = ((0, 1, 2),)
_CHANGED_CHI2, _LOUDER = 40.0, 4.0  # either says that the short is another
_LOUDNESS_GROWTH = 1.3  # in a partition, so that a change that was sized badly is sized again
_ONSET_SHARE = 0.3  # of the flux of a short's current: what a misplaced onset leaves behind
_HIDING_SHARE = 0.2
_SMALL = 0.003  # a severity that stands in for none, where one is needed as a scale
_MOST_COLOUR = 3.0
_ERRORS_KEPT = 1 - 1 / PARTITIONS
_ATTEMPTS = 4
_MODEL_SHARE = 0.003  # of a short's signature: what sampling leaves wrong
_MISFIT_VALUES = 20.0  # a model's error is smooth, so it counts as this few values
_IRON_SHARE = 0.05  # of the flux of a short's current: how much of its balanced part is in doubt
_RELINEARISE_SHARE = 0.04


@dataclass(frozen=True)
class _Partition:
    gram: FloatArray
    pull: FloatArray


class Emho:
    def __init__(
        self,
        machine: Machine,
        tracker: Tracker,
        memory_weight: float,
        guess: FloatArray,
        onset: int,
        unbalance: int,
    ) -> None:
        """`unbalance` is the tracker's order for what it had followed up to the onset."""
        self._machine, self._tracker, self._memory_weight = machine, tracker, memory_weight
        self._x, self._low = np.clip(guess, _LOW, _HIGH), _LOW.copy()
        # The instant within a sample at which a short feels its voltage can pass for a lead.
        self._low[LAG] = -min(
            0.3, tracker.ring["period_s"][onset % RING] * machine.rated_electrical_rad_s
        )
        self._anchor_a = complex(tracker.beliefs["anchor"]["current_dq_a"][0])
        self._programs = np.zeros(1, PROGRAM)
        self._programs["first_axis_rad"] = machine.axes_rad[0]
        self._programs["low"] = self._low
        self._partitions: deque[_Partition] = deque()
        self._loudness = math.inf  # of the innovations, while the short was as it was sized
        # As before the short. Later it holds the size's own error, which is no noise.
        self._colour = float(np.clip(tracker.steps["colour"][onset % RING, -1], 0.5, _MOST_COLOUR))
        self._set_speed()
        self._begin(onset, unbalance)

    def _set_speed(self) -> None:
        speed_rad_s = self._tracker.newest["speed_rad_s"]
        self._programs["speed_share"] = speed_rad_s / self._machine.rated_electrical_rad_s

    def _coefficients(self, x: FloatArray) -> FloatArray:
        speed_share = float(self._programs["speed_share"][0])
        return np.asarray(coefficients(x, self._machine.axes_rad[0], speed_share)[-1])

    def _prior(self) -> FloatArray:
        """Its covariance.

        The frames show the inductances' ratio, but hardly their common scale. That trades against
        the severity, and noise alone would drive it up, so it is held nearly still.
        """
        slopes = self._tracker.newest["slope_std"]
        stds = np.array([*[_SEVERITY_STD] * 3, _AXIS_STD_RAD, _LAG_STD, *slopes, _RESISTANCE_STD])
        covariance, both = np.diag(stds**2), slice(SLOPE_ERROR, SLOPE_ERROR + 2)
        covariance[both, both] -= (1 - _COMMON_SHARE**2) / (slopes[0] ** -2 + slopes[1] ** -2)
        return covariance

    def _begin(self, onset: int, unbalance: int) -> None:
        """Forget the horizon: the short is another from this frame on."""
        step, control = self._tracker.newest, self._control(onset, self._x)
        shunted_a = max(self._x[:3]) * abs(step["voltage_v"]) / self._machine.resistance_ohm
        shunted_wb = shunted_a * step["slopes_h"][:2].mean()
        control["unbalance"], control["doubt_a"] = unbalance, shunted_a
        widen = control["widen"][0]
        widen[s.STATOR_FLUX : s.STATOR_FLUX + 2] = _ONSET_SHARE * shunted_wb
        if unbalance == KEEP:  # neither the instant nor the size of a change is well known
            widen[s.STATOR_FLUX : s.STATOR_FLUX + 2] = _IRON_SHARE * self._machine.flux_linkage_wb
        widen[s.REMAINDER : s.REMAINDER + 2] = (
            (1 if unbalance == HOLD_AS_HEALTHY else _IRON_SHARE) * shunted_wb / 3
        )
        self._first, self._fresh, self._errors = (
            onset,
            unbalance != KEEP,
            np.zeros((s.STATES, COEFFICIENTS)),
        )
        self._partitions.clear()
        self._turned_rad, self._unbalance = 0.0, unbalance
        self._earliest = onset + 1
        self._tracker.obey(control)
        self._target, self._covariance = np.zeros(VARIABLES), self._prior()

    def _control(self, frame: int, x: FloatArray) -> Records:
        control = control_at(frame)
        self._applied = self._coefficients(x)
        control["sets_short"], control["slope_error"] = True, self._applied[-3:]
        control["terms"] = self._applied[:SHORT_TERMS]
        control["resistance_error"] = x[RESISTANCE_ERROR]
        return control

    def _feed_back(self, frame: int, errors: FloatArray) -> None:
        """Put the tracker where it would be, had it known this short since the onset."""
        before = self._applied
        control = self._control(frame, self._x)
        control["shift"] = errors @ (self._applied - before)
        self._tracker.obey(control)

    def _load(self, partitions: list[_Partition], target: FloatArray, arrival: FloatArray) -> None:
        program = self._programs[0]
        program["gram"] = sum(one.gram for one in partitions)
        program["pull"] = sum(one.pull for one in partitions)
        program["target"], program["arrival"] = target, arrival

    def _solve(
        self, phases: tuple[int, ...], start: FloatArray, frees_axis: bool
    ) -> tuple[float, FloatArray]:
        program = self._programs[0]
        program["low"], program["high"], program["solution"] = self._low, _HIGH, start
        if not frees_axis:
            program["low"][AXIS] = program["high"][AXIS] = start[AXIS]
        program["high"][[phase for phase in range(3) if phase not in phases]] = 0
        if len(phases) == 1:
            program["solution"][phases[0]] = max(start[:3])
        return gauss_newton(self._programs), program["solution"].copy()

    def _reduce(self, errors: FloatArray, hidden: float) -> tuple[_Partition, float, float]:
        """The open partition, weighted by how well any short fits it, with that fit's cost
        and the innovation's power."""
        tracker = self._tracker
        whole = moments(
            tracker.steps, tracker.nominals, self._first, tracker.frame, errors, self._fresh
        )
        loudness = whole[-1, -1] / (3 * (tracker.frame - self._first))
        if self._turned_rad > _TRANSIENT_RAD:  # by now the iron's errors rule the balanced part
            seen = whole @ _BALANCED
            spread = _BALANCED.T @ seen + np.eye(2) / (max(self._x[:3]) + _SMALL) ** 2
            whole -= seen @ np.linalg.solve(spread, seen.T)
        gram, seen = whole[:-1, :-1], whole[-1, :-1]
        pull = seen + gram @ self._applied
        energy = whole[-1, -1] + self._applied @ (pull + seen)
        floor = self._colour + _MODEL_SHARE**2 * energy
        self._load(
            [_Partition(gram / floor, pull / floor)],
            np.zeros(VARIABLES),
            inverse(self._prior(), 0, VARIABLES),
        )
        cost, x = self._solve((0, 1, 2), self._x, self._sees_axis)
        best = self._coefficients(x)
        left = energy + best @ (gram @ best - 2 * pull)
        scale = floor + max(0.0, left - 3.5 * (tracker.frame - self._first)) / _MISFIT_VALUES
        speed_share = self._programs["speed_share"][0]
        shown = max(max(one[:3]) / math.hypot(1, one[LAG] * speed_share) for one in (self._x, x))
        if self._partitions and hidden > _HIDING_SHARE * (shown + _SMALL):
            scale, loudness = max(scale, energy), self._loudness  # the size stays as last seen
        return (_Partition(gram / scale, pull / scale), cost * floor / scale, loudness)

    def _retire(self) -> None:
        """Pass the oldest partition into the arrival cost, which then fades towards the priors."""
        self._load(
            [self._partitions.popleft()], self._target, inverse(self._covariance, 0, VARIABLES)
        )
        program = self._programs[0]
        program["low"] = program["high"] = program["solution"] = self._x
        gauss_newton(self._programs)
        covariance = inverse(program["curvature"].copy(), 0, VARIABLES)
        target = self._x - covariance @ program["gradient"]
        before_a, self._anchor_a = (
            self._anchor_a,
            complex(self._tracker.beliefs["anchor"]["current_dq_a"][0]),
        )
        fading = np.full(VARIABLES, _DRIFT**2)
        fading[[AXIS, LAG]] = _COIL_DRIFT**2
        fading[_SLOPES] += abs(self._anchor_a - before_a) / (
            _IRON_SPAN * self._machine.rated_current_a
        )
        fading = np.minimum(1.0, fading / max(self._memory_weight, 1e-9))
        kept, renewed = np.sqrt(1 - fading), np.sqrt(fading)
        kept[:3] = 1
        renewed[:3] *= _GROWTH / _DRIFT * (max(self._x[:3]) + _SMALL) / _SEVERITY_STD
        # A size that changes has not been wrong since the onset, so nor have the slow states.
        self._errors[s.MOVING :] *= _ERRORS_KEPT
        self._x = self._x.copy()
        self._x[_SLOPES] *= kept[_SLOPES]
        self._target, self._covariance = (
            kept * target,
            covariance * np.outer(kept, kept) + self._prior() * np.outer(renewed, renewed),
        )

    def _best(self, partitions: list[_Partition]) -> float:
        """Solve for a short in each phase, and in several. The best stays in the program.

        Gives the least cost of any, before the penalties.
        """
        self._load(partitions, self._target, inverse(self._covariance, 0, VARIABLES))
        named, choices = int(np.argmax(self._x[:3])), []
        # Without its balanced part, a signature cannot show that more phases have joined in.
        several = bool(self._turned_rad < _TRANSIENT_RAD or np.count_nonzero(self._x[:3]) > 1)
        # Equal shorts in all three look like none, so only a trip's own onset can show them.
        together = _ALL_PHASES if self._unbalance == HOLD_AS_LEARNED else _PAIRS
        hypotheses = _SINGLES + together * several
        for phases, free in itertools.product(hypotheses, {False, self._sees_axis}):
            start = self._x.copy()
            start[AXIS] *= free or not self._sees_axis
            cost, x = self._solve(phases, start, free)
            penalty = _SEVERAL_PENALTY * (len(phases) > 1)
            moving = _MOVING_PENALTY + _MOVING_SHARES[
                bool(self._turned_rad > 0 or self._unbalance == KEEP)
            ] * abs(cost)
            penalty += moving * (np.argmax(x[:3]) != named)
            if free:
                penalty += _FREEING_PENALTY if abs(x[AXIS]) > _WELL_OFF else math.inf
            choices.append((cost + penalty, cost, phases, x, free))
        best, cost, phases, x, free = min(choices, key=lambda choice: choice[0])
        if self._turned_rad <= _TRANSIENT_RAD or len(phases) == 1:
            alone = min(choice[0] for choice in choices if len(choice[2]) == 1)
            share = _SEVERAL_SHARES[self._unbalance == KEEP]
            self._programs["clearly_several"] = alone - best > share * abs(cost)
        _, self._x = self._solve(phases, x, free)
        return min(choice[1] for choice in choices)

    @property
    def _sees_axis(self) -> bool:
        """Only an onset tells the axis from the lag. Later, noise alone would move it."""
        return bool(self._turned_rad <= _TRANSIENT_RAD and self._unbalance != KEEP)

    def interrupt(self) -> None:
        """The frames since the last partition cannot be used."""
        self._first = self._earliest = self._tracker.frame
        self._errors = np.zeros_like(self._errors)

    def _follow_change(self) -> None:
        tracker, first = self._tracker, self._first
        earliest = max(self._earliest, first - LONGEST_PARTITION // 2)
        loud, steady = likely_onsets(tracker.steps, earliest, tracker.frame)
        loud = loud if loud >= 0 else steady
        onsets = {loud, steady, veiled_onset(tracker.ring, earliest, loud)}
        self._begin(max(sorted(onsets), key=self._explained_from), KEEP)

    def _explained_from(self, onset: int) -> float:
        """Chi-squared that any change of the short at this frame would explain."""
        tracker, errors = self._tracker, np.zeros((s.STATES, COEFFICIENTS))
        whole = moments(tracker.steps, tracker.nominals, onset, tracker.frame, errors, True)
        gram, seen = whole[:-4, :-4], whole[-1, :-4]  # without the inductances
        return float(seen @ np.linalg.solve(gram + np.eye(len(seen)) / _SEVERITY_STD**2, seen))

    def end_partition(self, hidden: float = 0.0) -> Records | None:
        """The horizon's program, solved by Gauss-Newton. None where the tracker has broken down.

        Dead time may have `hidden` a short of this size in the partition.
        """
        tracker = self._tracker
        self._set_speed()
        if len(self._partitions) == PARTITIONS:
            self._retire()
        for attempt in range(_ATTEMPTS):
            errors, before, older = self._errors.copy(), self._x, list(self._partitions)
            newest, apart, loudness = self._reduce(errors, hidden)
            if not math.isfinite(apart + loudness):
                return None
            if older:
                self._load(older, self._target, inverse(self._covariance, 0, VARIABLES))
                apart += self._solve((0, 1, 2), before, self._sees_axis)[0]
            conflict = self._best([*older, newest]) - apart
            moved = np.abs(self._x - before).tolist()
            if older and (
                conflict > _CHANGED_CHI2 or loudness > _LOUDER * max(1.0, self._loudness)
            ):
                self._x = before
                self._follow_change()
            elif attempt < _ATTEMPTS - 1 and max(
                *moved[:3], 0.01 * moved[LAG]
            ) > _RELINEARISE_SHARE * (max(self._x[:3]) + 0.01):
                self._feed_back(self._first, self._errors)
            else:
                break
        if self._sees_axis:
            worst = int(np.argmax(self._x[:3]))
            self._programs["onset_std"] = self._programs["curvature"][0, worst, worst] ** -0.5
        self._partitions.append(newest)
        self._turned_rad += (
            abs(tracker.newest["speed_rad_s"])
            * tracker.newest["step_s"]
            * (tracker.frame - self._first)
        )
        self._first, self._fresh, self._errors, self._loudness = (
            tracker.frame,
            False,
            errors,
            min(loudness, _LOUDNESS_GROWTH * max(1.0, self._loudness)),
        )
        self._feed_back(tracker.frame, errors)
        return copied(self._programs)
