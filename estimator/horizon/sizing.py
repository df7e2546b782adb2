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
from .hypotheses import LEAKY, LOOPS, Hypotheses, Loop
from .learning import MOST_STRAIN
from .origins import about, basis_of, resumed, strayed
from .program import AXIS, CHANGES, LOOP, RIVAL, SHORT_VARIABLES
from .ranking import Candidate, Ranking, glance_at
from .sweep import MOST_FRAMES
from .window import Fit, Onset, Origin, Windows

_SHORT = np.arange(s.SHORT, s.LOOP_START)
_PART, _TERMS = slice(s.SHORT, s.LOOP_START), np.eye(3)[:, None, :]
_RESISTANCE = np.r_[s.RESISTANCE]
# What would take in a short by degrees, and all that one operating point must not teach beside it.
_ALIKE = np.r_[s.RESISTANCE, s.ANGLE_RIPPLE + 6 : s.SUM, s.JOINT : s.BUS_RIPPLE]
_HELD = np.r_[_ALIKE, s.IRON_LOSS : s.HARMONICS, s.DEAD_TIME : s.VOLTAGE_OFFSET, s.MAP : s.STATES]
_LEAST_LAG = 0.12  # of the basis: a shorter one would pass the voltage's noise
_PASSES, _SETTLED = 4, 0.02  # the latter is a move of the short, as a share
_YOUNG_RAD = 4 * math.tau  # for so long, all frames since the onset are fitted anew
_CHANGED_SCORE, _CHANGED_SHARE = 30.0, 0.3  # from which a change is another short, and no growth
_SAME_LOAD = 0.2  # a move, in rated currents, that a short itself may cause
_FAMILIAR = 0.97  # the share of a leaky short's current that its model foretells
_STEADY_SHARE = 0.05  # a move of the short, below which windows may grow longer
_BARE_PENALTY = 2  # a real coil has leakage, so only an onset shows that one has none
_FREEDOM = 24  # the most independent numbers that a misfit is worth
_GROWTH_PER_ROOT_S = 0.3
_ROUGHEST = 6.0  # of a variance: a misfit beyond this has a cause of its own, such as a buzz
_MODEL_SHARE = 0.04  # of a short's current: how closely a real coil follows the model
_TRANSIENT_SHARE = 1.0  # the same for the direct current of its onset
_TEACHING_SHARE = 0.05  # a move of load or speed. Beside a short, less teaches nothing true


def _lag(z: FloatArray) -> float:
    """The loop's tangent at rated speed."""
    return float(z[:AXIS].max() * math.exp(z[LOOP]))


def _responses(basis: Record, lag: float) -> FloatArray:
    """The real and the imaginary part of what each of the short's three terms passes."""
    passed = 1 / complex(1, lag * basis["speed_share"])
    change = passed * (passed - 1)
    both = np.array([[passed.real, change.real], [passed.imag, change.imag]])
    return np.asarray(both[:, None, :, None] * _TERMS).reshape(len(_SHORT), -1)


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
        self.short, self._is_single, self._has_changed = short, False, False
        self._earlier: Origin | None = None
        self._loops: tuple[Loop, ...] = LOOPS
        """Only an onset shows which kind this winding has."""
        self._opening: Origin | None = None
        self._onset: Onset | None = None
        self.steady_windows = 0
        """Since the size last moved."""
        self._size = self._sure = self._noise = 0.0
        self.origin: Origin
        self.fit: Fit

    @property
    def is_young(self) -> bool:
        """It, or a large change of it, is still being sized."""
        return self._opening is not None or self._has_changed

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

    @property
    def shown(self) -> float:
        """The short's score in the frames that were fitted, were the model exact."""
        return max(2 * self.short.weight, self._sure / 3, 1e-9)

    def borne_out(self, shown: float) -> float:
        """What the unbalance that the model itself may leave makes of such a score."""
        fit, rated_wb = self.fit, self._windows.tracker.nominals[0]["rated_flux_wb"]
        # A model that leaves more than noise at other frequencies leaves more at this one too.
        rough = min(max(1.0, fit.noise * 2 / 3), _ROUGHEST)
        variance_wb2 = (fit.end.stray_stds[0] * rated_wb) ** 2 / 6 * rough
        if not self._onset:  # it may be any lasting error that no rival stands for
            share = self._windows.prior.lasting_share
            share += math.hypot(*fit.about[s.SUM - 2 : s.SUM]) / 12  # an angle's ripple
            variance_wb2 += share**2 * (rated_wb**2 + fit.inductance_h**2 * fit.swept["current_a2"])
        return float(1 / (1 / shown + variance_wb2 / (self._flux_wb + 1e-30) ** 2))

    @property
    def _flux_wb(self) -> float:
        """What either of the short's sequences adds to the misfit."""
        fit, ohm = self.fit, self._machine.resistance_ohm
        per_volt_s = math.hypot(fit.inductance_h / ohm, 1 / fit.rad_s) * self.size / 3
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
        held = _RESISTANCE
        belief = origin.belief.marginally(held, origin.belief.mean[held], np.full((1, 1), NONE))
        start = replace(origin, belief=belief.widened(added))
        # Each kind of loop is linearised for itself, and the one that leaves the least wins.
        guess, outcomes = self.short, []
        for loop in LOOPS if onset else self._loops:
            self.short = guess.with_loop(loop)
            fit = self._converged(start, end, loop)
            left = math.log(fit.misfit + origin.noise / 4) * min(_FREEDOM, (end - origin.frame) / 2)
            left += self.short.ranking.misfit(self.short.row) + self.short.hypothesis.penalty
            left += _BARE_PENALTY * (onset is None and loop != LEAKY)
            outcomes.append((left, fit, self.short))
        _, fit, self.short = min(outcomes, key=lambda outcome: outcome[0])
        if onset and self.short.hypothesis.loop:
            self._loops = (self.short.hypothesis.loop,)
        is_steady = origin.swept and self._load_move(origin.swept, fit.swept) < _SAME_LOAD
        # At one load, the gradual rise of a leaky short shows the inductances that scale it.
        if onset and is_steady and self.short.hypothesis.loop == LEAKY:
            fit = self._converged(start, end, LEAKY, _FAMILIAR)
        self._finish(origin, onset, fit)

    def _load_move(self, before: Record, after: Record) -> float:
        moved_a = abs(after["current_dq_a"] - before["current_dq_a"])
        return float(moved_a / self._machine.rated_current_a)

    def _converged(self, start: Origin, end: int, loop: Loop, familiar: float = 0.0) -> Fit:
        x, basis, onset = start.states["x"][0], self.short.ranking.reduced["basis"][0], self._onset
        for attempt in range(_PASSES):
            before = self.short.solution["z"].copy()
            rebased = self._rebased(start, x, basis)
            rebased.states["familiar"] = familiar
            fit = self._loosened(self._windows.fit(rebased, end, onset, True))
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
        held = _RESISTANCE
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
        if self._has_changed:
            self._begin_anew(origin, end)
            return None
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
            # The change may have begun in the window before, which then took in its balanced part.
            self.origin = resumed(self._earlier or origin, self._windows.prior, end)
            self._has_changed, self._earlier, self.steady_windows = True, None, 0
            return None
        self._earlier = origin
        teaches = self._load_move(self.fit.swept, fit.swept) + fit.swept["sped"] > _TEACHING_SHARE
        held = _ALIKE if teaches else _HELD
        has_jumped = fit.end.states["covariance"][0, s.ANGLE_OFFSET, s.ANGLE_OFFSET] > 0
        if not has_jumped:
            held = np.append(held, s.ANGLE_OFFSET)
        belief = belief.reverted(origin.belief, held)
        self._conclude(replace(fit, end=replace(fit.end, belief=belief)), True)
        return None

    def _begin_anew(self, origin: Origin, end: int) -> None:
        """In the first whole window after a large change."""
        old, self._has_changed = self.short.solution["z"][:AXIS].copy(), False
        self.begin(origin, None, end)
        now = self.short.solution["z"][:AXIS]
        is_more = now.sum() > (1 + _CHANGED_SHARE / 2) * old.sum()
        is_more &= now[old.argmax()] > (1 - _CHANGED_SHARE) * old.max()
        if len(self.short.hypothesis.phases) > 1 and not is_more:
            # What a short leaves when it ends is balanced, and would pass for three.
            self._is_single = True
            self.begin(origin, None, end)
            self._is_single = False

    def _rebased(self, origin: Origin, x: FloatArray, basis: Record) -> Origin:
        """About these states and the short, with that short's lag."""
        z, x, rated_rad_s = self.short.solution["z"], x.copy(), self._machine.rated_electrical_rad_s
        basis, mean, covariance = (
            basis.copy(),
            origin.belief.mean.copy(),
            origin.belief.covariance.copy(),
        )
        basis["lag"] = lag = max(_LEAST_LAG, min(_lag(z), 3 * basis["lag"]))
        old = _responses(basis, float(origin.states["lag_s"][0]) * rated_rad_s)
        mapping = np.linalg.solve(_responses(basis, lag), old)
        for rows in (mean, covariance, covariance.T):
            rows[_PART] = mapping @ rows[_PART]
        belief = Belief(mean, covariance)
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
        loose = np.zeros((len(_SHORT), 4))
        loose[[0, 3], [0, 1]] = _MODEL_SHARE
        loose[[1, 2, 4, 5], [2, 3, 3, 2]] = _TRANSIENT_SHARE * np.array([1, 1, turn, -turn])
        spread = np.zeros((s.STATES, 4))
        size = math.hypot(*(responses @ fit.about[_PART])[::3])
        spread[_PART] = size * np.linalg.solve(responses, loose)
        added = spread @ spread.T
        start, end = (
            Belief(one.mean, one.covariance + added) for one in (fit.start, fit.end.belief)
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
        held = np.append(_HELD, s.ANGLE_OFFSET) if has_priors else _RESISTANCE
        x[held] = fit.end.belief.mean[held]
        x[s.STRAY : s.THIRDS] = 0.0  # it stays a doubt, or it too would take in the short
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
        is_steady = has_priors and np.abs(x - fit.about)[_PART].max() < _STEADY_SHARE * size
        self.steady_windows = (self.steady_windows + 1) * bool(is_steady)
        if not has_priors or abs(math.log(size / self._size)) > _CHANGED_SHARE:
            # Other turns have another leakage and axis, and a larger short shows them better.
            other = self._slopes[:, AXIS:] * (stds[0], 1.0) * has_priors
            covariance[_SHORT[:, None], _SHORT] += other @ other.T
            self._size = size
        self.origin = replace(origin, belief=Belief(x.copy(), covariance))
