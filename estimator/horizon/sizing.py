"""The same horizon, linearised about a short: its size, its axis and its leakage."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..generated.kernels import short_coefficients
from ..model import states as s
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import DetectorSettings
from ..numerics.compiled import Record
from ..tracking.belief import Belief, Case, inverse
from ..tracking.priors import NONE
from .hypotheses import LOOPS, Hypotheses, Loop
from .learning import MOST_STRAIN
from .origins import about, basis_of, resumed, strayed
from .program import AXIS, CHANGES, LOOP, RIVAL, SHORT_VARIABLES
from .ranking import Candidate, Ranking, glance_at
from .sweep import MOST_FRAMES
from .window import Fit, Onset, Origin, Windows

_SHORT = np.arange(s.SHORT, s.LOOP_START)
_MACHINE = np.r_[s.RESISTANCE : s.HARMONICS, s.DEAD_TIME : s.VOLTAGE_OFFSET, s.MAP : s.STATES]
_LEAST_LAG = 0.12  # of the basis: a shorter one would pass the voltage's noise
_PASSES, _SETTLED = 4, 0.02  # the latter is a move of the short, as a share
_YOUNG_RAD = 4 * math.tau  # for so long, all frames since the onset are fitted anew
_CHANGED_SCORE, _CHANGED_SHARE = 30.0, 0.3  # from which a change is another short, and no growth
_FREEDOM = 24  # the most independent numbers that a misfit is worth
_GROWTH_PER_ROOT_S = 0.3
_MODEL_SHARE = 0.04  # of a short's current: how closely a real coil follows the model
_TRANSIENT_SHARE = 1.0  # the same for the direct current of its onset
_TEACHING_SHARE = 0.05  # a move of load or speed. Beside a short, less teaches nothing true


def _lag(z: FloatArray) -> float:
    """The loop's tangent at rated speed."""
    return float(z[:AXIS].max() * math.exp(z[LOOP]))


def _responses(basis: Record, lag: float) -> FloatArray:
    """The real and the imaginary part of what a term's two coefficients pass."""
    passed = 1 / complex(1, lag * basis["speed_share"])
    both = np.array([passed, passed * (passed - 1)])
    return np.array([both.real, both.imag])


class Sizer:
    def __init__(
        self,
        machine: Machine,
        settings: DetectorSettings,
        windows: Windows,
        hypotheses: Hypotheses,
        short: Candidate,
    ) -> None:
        self._machine, self._windows, self._hypotheses = machine, windows, hypotheses.of_shorts()
        self._growth = _GROWTH_PER_ROOT_S**2 / (settings.memory_weight + 1e-3)
        self.short, self._is_single = short, False
        self._opening: Origin | None = None
        self._onset: Onset | None = None
        self._size = self._sure = self._noise = 0.0
        self.origin: Origin
        self.fit: Fit

    @property
    def is_young(self) -> bool:
        return self._opening is not None

    @property
    def size(self) -> float:
        """As a `Glance` would give it."""
        z, rated_rad_s = self.short.solution["z"], self._machine.rated_electrical_rad_s
        return float(z[:AXIS].max() / math.hypot(1, _lag(z) * self.fit.rad_s / rated_rad_s))

    @property
    def has_onset(self) -> bool:
        return self._onset is not None

    def strain(self, size: float) -> float:
        """0 where the short bears out the first fit's `size`, and leaves only noise."""
        fit = self.fit
        louder = fit.misfit / (4 * self._noise + 1)
        plain = self._sure * fit.end.states["quiet"]["step_s"][0] / fit.swept["span_s"]
        resized = math.log((self.size + 1e-9) / (size + 1e-9))
        return float(louder**2 / (1 + plain) + (fit.strain / MOST_STRAIN) ** 2 + resized**4)

    def score(self, windows: int, lasting_share: float) -> float:
        """The short's evidence, which the unbalance that the model itself may leave limits.

        So many windows have agreed. Where the onset is not known, only the last has been fitted.
        """
        rated_wb = self._windows.tracker.nominals[0]["rated_flux_wb"]
        stray_wb = self.fit.end.stray_stds[0] * rated_wb
        fitted = max(2 * self.short.weight, self._sure / 3, 1e-9) * (1 if self._onset else windows)
        # What has no onset may be any lasting error that no rival stands for.
        current_wb = self.fit.end.states[0]["quiet"]["inductances_h"][:2].mean() * math.sqrt(
            self.fit.swept["current_a2"]
        )
        lasting_share += np.linalg.norm(self.fit.about[s.SUM - 2 : s.SUM]) / 12  # an angle's ripple
        lasting_wb = 0.0 if self._onset else lasting_share * math.hypot(rated_wb, current_wb)
        return float(
            1 / (1 / fitted + (stray_wb**2 / 6 + lasting_wb**2) / (self._flux_wb + 1e-30) ** 2)
        )

    @property
    def _flux_wb(self) -> float:
        """What either of the short's sequences adds to the misfit."""
        fit, ohm = self.fit, self._machine.resistance_ohm
        inductance_h = fit.end.states[0]["quiet"]["inductances_h"][:2].mean()
        per_volt_s = math.hypot(inductance_h / ohm, 1 / fit.rad_s) * self.size / 3
        return per_volt_s * math.sqrt(fit.swept["voltage_v2"])

    def begin(self, origin: Origin, onset: Onset | None, end: int) -> None:
        """With nothing known of the short but a first guess."""
        added, self._onset, tracker = np.zeros(s.STATES), onset, self._windows.tracker
        added[_SHORT], self._noise = 1.0, origin.noise
        if onset and origin.frame < onset.latest:
            lag = (
                _lag(self.short.solution["z"])
                * self.short.ranking.reduced["basis"]["speed_share"][0]
            )
            unsure = min(1.0, tracker.turned_rad(origin.frame, onset.latest) / 2)
            added[s.LOOP_START : s.DIRECT] = abs(unsure * tracker.newest["voltage_v"]) ** 2 / (
                1 + lag**2
            )
        # A short's error passes for resistance, so that is held while the short is fitted.
        held = _MACHINE[:1]
        belief = origin.belief.marginally(held, origin.belief.mean[held], np.full((1, 1), NONE))
        start = replace(origin, belief=belief.widened(added))
        # Each kind of loop is linearised for itself, and the one that leaves the least wins.
        guess, outcomes = self.short, []
        for loop in LOOPS:
            self.short = guess.with_loop(loop)
            fit = self._converged(start, end, loop)
            left = math.log(fit.misfit + origin.noise / 4) * min(_FREEDOM, (end - origin.frame) / 2)
            left += self.short.ranking.misfit(self.short.row) + self.short.hypothesis.penalty
            outcomes.append((left, fit, self.short))
        _, fit, self.short = min(outcomes, key=lambda outcome: outcome[0])
        self._finish(origin, onset, fit)

    def _converged(self, start: Origin, end: int, loop: Loop) -> Fit:
        x, basis, onset = start.states["x"][0], self.short.ranking.reduced["basis"][0], self._onset
        for attempt in range(_PASSES):
            before = self.short.solution["z"].copy()
            fit = self._loosened(
                self._windows.fit(self._rebased(start, x, basis), end, onset, True)
            )
            self.short, basis = (
                self._solved(fit.start, fit, False, loop),
                basis_of(self._machine, fit),
            )
            x, z = self.short.mean(), self.short.solution["z"]
            moved = np.linalg.norm((x - fit.about)[_SHORT]) / (np.linalg.norm(x[_SHORT]) + 1e-9)
            if moved < _SETTLED and strayed(fit, x) < 1 / 2:
                break
            if 0 < attempt < _PASSES - 1 and np.array_equal(z[:AXIS] > 0, before[:AXIS] > 0):
                # Another lag is only extrapolated, so whole steps can swing to and fro.
                z[:AXIS], z[AXIS:RIVAL] = np.sqrt((z * before)[:AXIS]), (z + before)[AXIS:RIVAL] / 2
                x = (x + fit.about) / 2
        return fit

    def _finish(self, origin: Origin, onset: Onset | None, fit: Fit) -> None:
        held = _MACHINE[:1]
        # An inductance's error scales a short, but cannot remove it as its linear model could.
        known = np.r_[s.SHORT + 1, s.SHORT + 2, s.SHORT + 4, s.SHORT + 5, s.MAP : s.STATES]
        mirrored = fit.start.mean[known[:4]]
        self._sure = float(
            mirrored @ inverse(fit.start.covariance[known][:, known])[:4, :4] @ mirrored
        )
        self._opening = origin if onset and fit.swept["turned_rad"] < _YOUNG_RAD else None
        self._conclude(fit, False)
        self.origin.belief.covariance[held, held] += origin.belief.covariance[held, held]

    def follow(
        self, origin: Origin, end: int, rivals: Hypotheses, is_spoiled: Callable[[], object]
    ) -> Candidate | None:
        """Gives the rival that explains a large change better than another short does.

        The size is then kept. So it is where the frames of such a change are spoiled.
        """
        if (
            self._opening
            and origin.frame == self.origin.frame
            and end - self._opening.frame <= MOST_FRAMES
        ):
            self.begin(self._opening, self._onset, end)
            return None
        self._opening = None
        fit = self._windows.fit(origin, end, self._onset, True)
        belief, basis, z = fit.end.belief, basis_of(self._machine, fit), self.short.solution["z"]
        fresh = belief.cases["fresh"].first(CHANGES)
        change = glance_at(fresh, basis)
        size = z[:AXIS].max() / math.hypot(1, _lag(z) * basis["speed_share"])
        if change.score > _CHANGED_SCORE and change.size > _CHANGED_SHARE * size:
            ranking = Ranking(rivals.of_rivals(), belief, fresh, fit.end.states[0], basis)
            row = int(np.argmax(ranking.explained - ranking.rarity))
            whole = change.score + change.balanced_score
            if (
                ranking.explained[row] - ranking.rarity[row] > whole * (1 - _MODEL_SHARE / 2)
                or is_spoiled()
            ):
                self.origin = resumed(origin, self._windows.prior, end)
                return Candidate(ranking, row)
            self.begin(origin, None, end)
            is_more = (
                self.short.solution["z"][:AXIS].sum() > (1 + _CHANGED_SHARE / 2) * z[:AXIS].sum()
            )
            if len(self.short.hypothesis.phases) > 1 and not is_more:
                # What a short leaves when it ends is balanced, and would pass for three.
                self._is_single = True
                self.begin(origin, None, end)
                self._is_single = False
            return None
        load_a = abs(fit.swept["current_dq_a"] - self.fit.swept["current_dq_a"])
        teaches = load_a / self._machine.rated_current_a + fit.swept["sped"] > _TEACHING_SHARE
        held = _MACHINE[:1] if teaches else _MACHINE
        if (
            not fit.end.states["covariance"][0, s.ANGLE_OFFSET, s.ANGLE_OFFSET] > 0
        ):  # it has not jumped
            held = np.append(held, s.ANGLE_OFFSET)
        belief = belief.marginally(
            held, origin.belief.mean[held], origin.belief.covariance[held][:, held]
        )
        self._conclude(replace(fit, end=replace(fit.end, belief=belief)), True)
        return None

    def _rebased(self, origin: Origin, x: FloatArray, basis: Record) -> Origin:
        """About these states and the short, with that short's lag."""
        z, x, rated_rad_s = self.short.solution["z"], x.copy(), self._machine.rated_electrical_rad_s
        basis, mapping = basis.copy(), np.eye(s.STATES)
        basis["lag"] = lag = max(_LEAST_LAG, min(_lag(z), 3 * basis["lag"]))
        old = _responses(basis, float(origin.states["lag_s"][0]) * rated_rad_s)
        mapping[_SHORT[:, None], _SHORT] = np.kron(
            np.linalg.solve(_responses(basis, lag), old), np.eye(3)
        )
        belief = Belief(
            mapping @ origin.belief.mean, mapping @ origin.belief.covariance @ mapping.T
        )
        self._slopes = np.zeros((len(_SHORT), SHORT_VARIABLES))
        short_coefficients(z, basis, x[s.SHORT :], self._slopes)
        origin = about(
            replace(origin, belief=belief), x, self._windows.prior, self._windows.tracker, True
        )
        origin.states["lag_s"] = lag / rated_rad_s
        return origin

    def _loosened(self, fit: Fit) -> Fit:
        """With the model's error in all that the frames show besides the negative sequence."""
        basis = basis_of(self._machine, fit)
        responses, turn = _responses(basis, basis["lag"]), basis["turn"]
        size = np.linalg.norm(responses @ fit.about[s.SHORT : s.LOOP_START : 3])
        balanced = np.kron(np.linalg.inv(responses), [[1], [0], [0]]) * _MODEL_SHARE
        mirrored = np.kron(np.linalg.inv(responses), [[0, 0], [1, 0], [0, 1]]) * _TRANSIENT_SHARE
        spread = np.zeros((s.STATES, 4))
        spread[_SHORT] = size * np.hstack(
            (balanced, mirrored @ [[1, 0], [0, 1], [0, turn], [-turn, 0]])
        )
        start, end = (
            Belief(one.mean, one.covariance + spread @ spread.T)
            for one in (fit.start, fit.end.belief)
        )
        return replace(fit, start=start, end=replace(fit.end, belief=end))

    def _solved(
        self, belief: Belief, fit: Fit, has_priors: bool, loop: Loop | None = None
    ) -> Candidate:
        """The short that best fits what the belief holds of its coefficients."""
        gram, pull, unseen = np.eye(CHANGES), np.zeros(CHANGES), np.zeros((s.STATES, CHANGES))
        mean, shared = belief.mean[_SHORT], belief.covariance[_SHORT]
        gram[:6, :6] = precision = inverse(shared[:, _SHORT])
        pull[:6], unseen[:, :6] = precision @ mean, shared.T @ precision
        sound = Belief(
            belief.mean - unseen[:, :6] @ mean, belief.covariance - unseen[:, :6] @ shared
        )
        hypotheses = self._hypotheses
        if has_priors:  # the belief holds them already, so here they only keep the step short
            hypotheses = hypotheses.about(self.short.row, self.short.solution["z"])
        basis = basis_of(self._machine, fit)
        ranking = Ranking(hypotheses, sound, Case(unseen, gram, pull), fit.end.states[0], basis)
        is_single = self._is_single or (has_priors and len(self.short.hypothesis.phases) == 1)
        barred = [
            loop not in (None, one.loop) or (is_single and len(one.phases) > 1)
            for one in hypotheses.all[:-1]
        ]
        costs = np.where(barred, math.inf, ranking.solutions["cost"][:-1])
        misfit = max(1.0, ranking.misfit(int(np.argmin(costs))) / len(_SHORT))
        row = int(np.argmin(costs / misfit + hypotheses.penalties[:-1]))
        return Candidate(ranking, row, weight=float(ranking.explained[row]))

    def _conclude(self, fit: Fit, has_priors: bool) -> None:
        """Keep of the short's coefficients only what a real loop can be, and let that grow."""
        loop = None if has_priors else self.short.hypothesis.loop
        self.short, self.fit = self._solved(fit.end.belief, fit, has_priors, loop), fit
        x = self.short.mean()
        held = _MACHINE[:1] if not has_priors else np.append(_MACHINE, s.ANGLE_OFFSET)
        x[held] = fit.end.belief.mean[held]
        origin = self._rebased(fit.end, x, basis_of(self._machine, fit))
        x, sizes = origin.states["x"][0], self._slopes[:, :AXIS] * self.short.solution["z"][:AXIS]
        stds = self._hypotheses.records["precision"][self.short.row, AXIS:RIVAL] ** -0.5
        loose = np.hstack((3 * sizes, self._slopes[:, AXIS:] * stds * (12 if has_priors else 1)))
        error = _MODEL_SHARE**2 * (x[_SHORT] @ x[_SHORT] + 1e-8) * np.eye(len(_SHORT))
        known = inverse(origin.belief.covariance[_SHORT][:, _SHORT]) + inverse(
            loose @ loose.T + error
        )
        covariance = origin.belief.marginally(_SHORT, x[_SHORT], inverse(known)).covariance
        covariance[_SHORT[:, None], _SHORT] += (
            self._growth * fit.swept["span_s"] * (sizes @ sizes.T + error / 12)
        )
        size = float(np.abs(x[_SHORT]).max()) + 1e-9
        if not has_priors or abs(math.log(size / self._size)) > _CHANGED_SHARE:
            # Other turns have another leakage and axis, and a larger short shows them better.
            other = self._slopes[:, AXIS:] * (stds[0], 1.0) * has_priors
            covariance[_SHORT[:, None], _SHORT] += other @ other.T
            self._size = size
        self.origin = replace(origin, belief=Belief(x.copy(), covariance))
