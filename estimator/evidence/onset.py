"""Finds where a surprise began, and weighs the explanations from there as frames come in."""

import math

import numpy as np

from ..frontend.frames import ALL_SENSORS, RING
from ..model.vectors import phase_value, squared
from ..numerics.compiled import Record, Records, kernel
from ..tracking.belief import SCALES
from ..tracking.tracker import REACH, Tracker
from .mimicry import Veil, mimicry_since, note_mimicry
from .ranking import WINDOW, Ranking, fit_rows, scores_of, unfitted
from .signatures import onset_gram, whole_energy
from .table import Table

_SURPRISE_CHI2 = 16.0  # noise alone gets here about once a second
_LOUD_FRAME_CHI2 = 8.0
_GROWTH = 1.4  # of the window, or of the surprise, from one look to the next
_CRAWLING_RAD, _LOOK_RAD = 0.8, 1.0  # in a partition, and between looks that nothing prompts
_SHARP_FRAMES = 32  # up to here, one frame more or less in the window matters
_BRIEF_FRAMES, _VEIL_FRAMES = 6, 96
_NEAR_TRIP = 16.0, 100.0  # a short's scores between which the search looks more closely
_CALM_PARTITIONS = 2  # that end with no onset open: they show a drive with a smooth bus
_TRUSTED_VALUES = 20.0
_USUAL_LEFT = 0.7  # of the variance that the filter expects
_NOVEL_COLOURS = np.array([1.0, 1.1, 1.5, 1.5])  # assumed where the noise has not been measured
# A short's scores at onsets that came to nothing: as noise gives them, and the most that counts.
_USUAL_PEAK, _MOST_PEAK, _PEAK_MEMORY_S = 26.0, 100.0, 3.0
_LEAST_SLOPE_STD = 0.13  # the map's own doubt leaves out what its shapes cannot follow
_DIODE_SHARE = 0.1  # of the bus: the least that drives a current down once the gates are off
_DYING_FRAMES = 12  # a stale voltage may show only once the current has died
_FALLEN_SHARE = 0.1  # of rated current
_OFFSET_BUS_SHARE = 0.0005
_FLIP = 4 / 3  # of the dead time: the vector's step as one leg's sign changes
_OFFSET_SHARE = 0.006  # of rated current: what a sound sensor reads at none


@kernel
def likely_onsets(steps: Records, earliest: int, end: int) -> tuple[int, int]:
    """Where the innovations turned loud, and where they began to hold one sequence."""
    loud, steady = -1, end - 1
    loudness, loudest, steadiest = 0.0, _SURPRISE_CHI2 - _LOUD_FRAME_CHI2, 0.0
    negative = positive = 0j
    for frame in range(end - 1, earliest - 1, -1):
        step = steps[frame % RING]
        chi2 = step.white[0] ** 2 + step.white[1] ** 2 + step.white[2] ** 2
        loudness += min(chi2, 100.0) - _LOUD_FRAME_CHI2
        negative += step.balance * step.d_axis
        positive += step.balance * step.d_axis.conjugate()
        steadiness = (squared(negative) + squared(positive)) / (end - frame)
        if loudness > loudest:
            loud, loudest = frame, loudness
        if steadiness > steadiest:
            steady, steadiest = frame, steadiness
    return loud, steady


@kernel
def veiled_onset(ring: Records, earliest: int, before: int) -> int:
    """A fast loop answers a short with a pulse of voltage, whose doubt hides the onset itself."""
    veiled, most_wb2 = before, 0.0
    for frame in range(max(earliest, before - _VEIL_FRAMES), before):
        if ring[frame % RING].drift_doubt_wb2 > 2 * most_wb2:
            veiled, most_wb2 = frame, ring[frame % RING].drift_doubt_wb2
    return veiled


@kernel
def describe_window(
    ring: Records, steps: Records, nominals: Records, end: int, negative_a: float, windows: Records
) -> float:
    """Fill in a window from its onset. Gives the rotor's turn."""
    window, rated_a = windows[0], nominals[0].rated_current_a
    turned_rad = sum_a2 = window.values = window.offset_share = window.undying = 0.0
    phase_a2, phase_a, shared_a2, sum_a = np.zeros(3), np.zeros(3), np.zeros(3), 0.0
    for part in range(3):
        window.slope_std[part], window.carried[part] = _LEAST_SLOPE_STD, 0.0
    for number in range(window.onset, end):
        frame, step = ring[number % RING], steps[number % RING]
        turned_rad += abs(step.speed_rad_s) * step.step_s
        window.offset_share = max(
            window.offset_share,
            _OFFSET_BUS_SHARE + _FLIP * max(step.sharp_v, step.unsigned_v) / nominals[0].bus_v,
        )
        window.speed_rad_s = step.speed_rad_s
        noise_a2 = 2 * step.current_noise_a2 + (_OFFSET_SHARE * rated_a) ** 2
        if number > window.onset + 1:
            fall_a = _DIODE_SHARE * nominals[0].bus_v * step.step_s / step.slopes_h[1]
            left_a = max(0.0, abs(steps[(number - 1) % RING].current_a) - fall_a)
            window.undying += max(0.0, abs(step.current_a) - left_a) ** 2 / noise_a2
        window.values += 2 if math.isnan(frame.angle_rad) else 3
        own_a = frame.sum_a - nominals[0].sum_offset_a
        own_a -= (nominals[0].sum_gain.conjugate() * frame.current_a).real
        sum_a += own_a
        sum_a2 += own_a**2 if frame.missing_sensor == ALL_SENSORS else math.inf
        for part in range(3):
            window.slope_std[part] = max(window.slope_std[part], step.slope_std[part])
            carried_a2 = phase_value(step.current_a, part) ** 2
            phase_a2[part] += carried_a2
            phase_a[part] += phase_value(step.current_a, part)
            shared_a2[part] += phase_value(step.current_a, part) * own_a
            if number > window.onset + 1:  # a current takes a moment to die
                read_a2 = phase_value(frame.current_a, part) ** 2  # the offset may be mislearned
                window.carried[part] += min(carried_a2, read_a2) / noise_a2
    before_a = abs(steps[(window.onset - 1) % RING].current_a)
    earlier_a = abs(steps[(window.onset - _DYING_FRAMES) % RING].current_a)
    fallen_a = max(before_a, earlier_a) - abs(steps[(end - 1) % RING].current_a)
    window.was_loaded = before_a > 0.4 * _FALLEN_SHARE * rated_a
    window.has_fallen = fallen_a > _FALLEN_SHARE * rated_a
    window.sum_a = 1.2 * math.sqrt(sum_a2 / (end - window.onset)) / rated_a
    for phase in range(3):
        window.sum_share[phase] = 1.2 * math.sqrt(sum_a2 / (phase_a2[phase] + 1e-100))
        if math.isfinite(sum_a2):  # over a longer arc, the sum's offset and noise can be left out
            frames = end - window.onset
            varying_a2 = phase_a2[phase] - phase_a[phase] ** 2 / frames + 1e-100
            gain = abs(shared_a2[phase] - sum_a * phase_a[phase] / frames) / varying_a2
            doubt2 = max(0.0, sum_a2 - sum_a**2 / frames) / (frames * varying_a2)
            if frames > _SHARP_FRAMES:
                window.sum_share[phase] = min(
                    window.sum_share[phase], 1.2 * gain + 3 * math.sqrt(doubt2)
                )
    note_mimicry(ring, steps, nominals[0], end, negative_a, window)
    return turned_rad


class OnsetSearch:
    """It wants a look at `due`, or at a surprise above `most_surprise`."""

    def __init__(self, tracker: Tracker, table: Table) -> None:
        self._tracker, self._table = tracker, table
        self._windows = np.zeros(1, WINDOW)
        self.earliest, self._near_trip, self._calm_partitions = 0, False, 0
        self._peak = self._usual_peak = self._crawled_rad = 0.0
        self.onset: int | None = None
        self.due, self.most_surprise = 1 << 62, _SURPRISE_CHI2

    def close(self, earliest: int = 0) -> None:
        """Drop the onset. What came before `earliest` is settled."""
        self.earliest, self.onset, self.due = max(self.earliest, earliest), None, 1 << 62
        self._near_trip = False
        self._usual_peak, self._peak = max(self._usual_peak, min(self._peak, _MOST_PEAK)), 0.0
        self.listen()

    @property
    def unruliness(self) -> float:
        """By how much scores are discounted, for how like a short this drive has lately looked."""
        return max(1.0, self._usual_peak / _USUAL_PEAK)

    @property
    def has_been_shaken(self) -> bool:
        """Whether something has lately scored as a short that trips."""
        return self._usual_peak > 2 * _USUAL_PEAK

    def forgive(self) -> None:
        """What made the drive look like a short has been found, so it was not the drive's way."""
        self._peak = self._usual_peak = 0.0

    def let_pass(self, partition: Record) -> None:
        self._usual_peak *= math.exp(-partition["span_s"] / _PEAK_MEMORY_S)
        self._calm_partitions += self.onset is None
        self.listen()
        # At a crawl a short builds up over whole turns, too slowly ever to be a surprise.
        turned_rad = partition["turned_rad"]
        self._crawled_rad = self._crawled_rad + turned_rad if turned_rad < _CRAWLING_RAD else 0.0
        if self._crawled_rad > _LOOK_RAD:
            self._crawled_rad, self.due = 0.0, min(self.due, self._tracker.frame + 1)

    def veil(self, first: int, negative_a: float) -> Veil:
        """What would stand in the way of a short that had begun at this frame."""
        tracker, windows = self._tracker, self._windows
        windows["onset"] = first
        mimicked, novelty = mimicry_since(
            tracker.ring, tracker.steps, tracker.nominals, tracker.frame, negative_a, windows
        )
        colour = float(tracker.newest["colour"][-1])
        louder = 1 + novelty * max(0.0, _NOVEL_COLOURS[-1] / colour - 1)
        return Veil(mimicked, novelty, math.sqrt(louder * self.unruliness))

    def dismiss(self) -> None:
        """Drop an onset that nothing explains, once the surprise has passed."""
        if self._tracker.surprise < _SURPRISE_CHI2:
            self.close()

    def trust_wiring(self) -> None:
        """The currents have carried a load, and were rightly mapped."""
        self._windows["wired"] = True

    def listen(self) -> None:
        self.most_surprise = max(_SURPRISE_CHI2, _GROWTH * self._tracker.surprise)

    def _candidates(self, end: int) -> set[int]:
        earliest = max(self.earliest, end - REACH)
        loud, steady = likely_onsets(self._tracker.steps, earliest, end)
        onsets = {steady, steady if self.onset is None else self.onset}
        if loud >= 0:
            onsets |= {loud, loud - 1, loud - 2} if end - loud < _SHARP_FRAMES else {loud}
        if self._near_trip:  # a weak onset is hard to place
            onsets |= {steady + (end - steady) * share // 8 for share in (1, 2, 3)}
        if end - steady < _VEIL_FRAMES:
            onsets.add(veiled_onset(self._tracker.ring, earliest, steady))
        return {min(max(earliest, onset), end - 1) for onset in onsets}

    def weigh(self, negative_a: float = 0.0) -> Ranking:
        """`negative_a` is the negative sequence that the drive has lately carried."""
        tracker, table, end, windows = (
            self._tracker,
            self._table,
            self._tracker.frame,
            self._windows,
        )
        fits, seen = unfitted(table), {}
        for onset in sorted(self._candidates(end)):
            windows["onset"] = onset
            turned_rad = describe_window(
                tracker.ring, tracker.steps, tracker.nominals, end, negative_a, windows
            )
            gram = onset_gram(tracker.ring, tracker.steps, tracker.nominals, onset, end)
            fit_rows(gram, table.rows, windows, fits)
            seen[onset] = (
                turned_rad,
                whole_energy(gram),
                float(windows["values"][0]),
                float(windows["mimicked"][0]),
                float(windows["novelty"][0]),
            )
        penalties = table.sudden_penalties(fits["size"], self._calm_partitions >= _CALM_PARTITIONS)
        self.onset = onset = int(fits["onset"][np.argmax(fits["explained"] - penalties)])
        turned_rad, energy, values, mimicked, novelty = seen[onset]
        colours = tracker.steps["colour"][onset % RING]
        # Long windows show for themselves whether the filter is still far too cautious.
        left = (energy - fits["explained"].max() + _TRUSTED_VALUES) / (values + _TRUSTED_VALUES)
        novel = _NOVEL_COLOURS * min(1.0, left / _USUAL_LEFT)
        colours = colours + novelty * np.maximum(0.0, novel - colours)
        colour = float(np.interp(math.log(end - onset), np.log(2 * SCALES), colours))
        scores = scores_of(penalties, fits, energy, values, _TRUSTED_VALUES, colour)
        # A long window is one of fewer tests than a short one, so its score counts for more.
        scores[:-1] += 2 * math.log(max(1.0, (end - onset) / _BRIEF_FRAMES))
        self._peak = max(self._peak, scores[: table.shorts].max())
        scores /= self.unruliness
        self._near_trip = _NEAR_TRIP[0] < scores[: table.shorts].max() < _NEAR_TRIP[1]
        closely = (end - onset < _SHARP_FRAMES) + self._near_trip
        self.due = end + 1 + int((end - onset) * (_GROWTH - 1) * 0.3**closely)
        self.listen()
        return Ranking(table, fits, scores, turned_rad, True, mimicked, novelty)
