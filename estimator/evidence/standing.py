"""Weighs the explanations of an unbalance with no onset, and says how much can be seen."""

import math

import numpy as np

from ..frontend.frames import ALL_SENSORS
from ..model import states as s
from ..model.flux_map import ComplexArray
from ..numerics.compiled import Record
from ..tracking.priors import UNBALANCE
from ..tracking.tracker import Tracker
from .mimicry import IRON_SHARE, standing_mimicry
from .ranking import WINDOW, Ranking, fit_rows, scores_of, unfitted
from .signatures import DATA, standing_gram
from .symptoms import sum_gain
from .table import WITHIN_SEEN, Table

_TRUSTED_VALUES = 60.0
_LASTING_STDS = 3.5  # a model that leaves much noise also leaves errors that never average out
_SHOWN_GAIN = 1.3  # a short may be this much larger than the unbalance that there is now
_FADING_SHARE = 0.3  # of what shunts may lose at a high duty: its negative sequence
_MOST_COLOUR = 3.0  # more than this comes of an unbalance that grows, not of noise
_GAIN = s.CURRENT_GAIN - s.UNBALANCE
_SUM_DOUBT, _USUAL_SKEW_S = 0.0007, 1e-6  # what a sum cannot show: curved sensors, and late ones


class Standing:
    """`seen_gain` is the largest error of a voltage's gain that all frames so far allow.

    A sensor's gain does not grow, so an unbalance that outgrows it is something else.
    """

    def __init__(self, tracker: Tracker, table: Table, seen_gain: float) -> None:
        self._tracker, self._table, self.seen_gain = tracker, table, seen_gain
        self._windows = np.zeros(1, WINDOW)
        self._windows["values"], self._windows["slope_std"] = s.UNBALANCES, 1.0
        self._windows["carried"] = self._windows["undying"] = 1e30
        self._centre, self._healthy = (
            np.zeros(s.UNBALANCES),
            tracker.priors["healthy_precision"][0].copy(),
        )
        self._gains = np.flatnonzero(
            (table.rows["kind"] == WITHIN_SEEN) & (table.rows["count"] == 1)
        )

    def learn_gains(self, horizon: Record, frame: Record) -> None:
        """Three sensors' sum shows how their gains differ, so that need not be left in doubt."""
        gain, variance_a2 = sum_gain(horizon)
        if frame["missing_sensor"] != ALL_SENSORS or not variance_a2:
            return
        doubt = _SUM_DOUBT**2 + frame["sum_noise_a"] ** 2 / (variance_a2 * horizon["frames"] * 4)
        doubt += (_USUAL_SKEW_S * horizon["speed_rad_s"]) ** 2
        if (
            doubt * self._healthy[_GAIN, _GAIN] < 2
            and doubt * self._tracker.priors["healthy_precision"][0, _GAIN, _GAIN] < 1
        ):
            self._centre[_GAIN : _GAIN + 2] = gain.real / 3, -gain.imag / 3
            self._healthy[_GAIN, _GAIN] = self._healthy[_GAIN + 1, _GAIN + 1] = 1 / doubt

    def weigh(self, horizon: Record, negative_a: float = 0.0) -> Ranking:
        tracker, table, windows = self._tracker, self._table, self._windows
        varying_a2 = max(0.0, horizon["sum_a2"] - horizon["sum_a"] ** 2)
        windows["sum_share"] = 1.2 * np.sqrt(varying_a2 / (horizon["phase_a2"] + 1e-100))
        if tracker.newest_frame["missing_sensor"] != ALL_SENSORS:
            windows["sum_share"] = math.inf
        windows["seen_gain"], windows["speed_rad_s"] = self.seen_gain, horizon["speed_rad_s"]
        colour = min(_MOST_COLOUR, float(tracker.newest["colour"][-1]))
        fits = unfitted(table)
        gram = standing_gram(
            tracker.beliefs, tracker.priors, tracker.nominals, self._centre, self._healthy, colour
        )
        fit_rows(gram, table.rows, windows, fits)
        energy = max(gram[DATA, DATA], fits["explained"].max())
        scores = scores_of(table.penalties, fits, energy, s.UNBALANCES, _TRUSTED_VALUES, 1.0)
        shorts = fits[: table.shorts]
        size = float(shorts["size"][np.argmax(scores[: table.shorts])])
        negative_a += _FADING_SHARE * float(horizon["fading_a"]) / IRON_SHARE
        mimicked = (
            max(0.0, size - _SHOWN_GAIN * self._shown())
            + standing_mimicry(
                tracker.ring, tracker.steps, tracker.nominals, tracker.frame, negative_a
            )
            + _LASTING_STDS * self.short_std()
        )
        return Ranking(table, fits, scores, float(horizon["turned_rad"]), False, mimicked)

    def strays_a(self) -> ComplexArray:
        """The negative sequence that a unit of each kind of unbalance gives at this point."""
        step, nominal = self._tracker.newest, self._tracker.nominals[0]
        anchor = self._tracker.beliefs["anchor"][0]
        voltage_v, current_a = anchor["voltage_dq_v"], anchor["current_dq_a"]
        ohm = complex(step["resistance_ohm"], step["speed_rad_s"] * step["slopes_h"][:2].mean())
        return np.conj(
            [
                voltage_v / nominal["resistance_ohm"],
                -step["resistance_ohm"] * current_a / ohm,
                current_a,
                -voltage_v / ohm,
                current_a * step["speed_rad_s"] / nominal["rated_rad_s"],
                anchor["pulsed_dq_a"],
            ]
        )

    def _shown(self) -> float:
        """The size of short that gives the whole unbalance here, where its kinds may cancel."""
        kinds, strays_a = self._tracker.beliefs["mean"][0, UNBALANCE].view(complex), self.strays_a()
        return float(3 * abs(kinds @ strays_a) / (abs(strays_a[0]) + 1e-9))

    def vouch(self, ranking: Ranking) -> None:
        """The drive is healthy now, so its sensors are no worse than they look."""
        gains = ranking.fits[self._gains]
        stds = 3 + ranking.mimicked / ranking.fits["std"][0]
        self.seen_gain = min(self.seen_gain, float((gains["size"] + stds * gains["std"]).max()))

    @property
    def is_open(self) -> bool:
        """Whether the tracker is ready for much more unbalance than a healthy drive has."""
        usual = self._tracker.priors["covariance"][0].diagonal()[s.UNBALANCE : s.SKEW]
        return bool((self._tracker.beliefs["unbalance_prior"][0, : len(usual)] > 2 * usual).any())

    def short_std(self) -> float:
        """Of the size of a short that began lately, by what the newest frames have told."""
        belief = self._tracker.beliefs[0]
        fresh = float(belief["fresh_of_short"]) + 1e-12
        return 3 * math.sqrt(belief["colour"][-1] / fresh)
