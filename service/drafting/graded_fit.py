"""A fit with its grade, and a calibration's on the recordings that it was learned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...estimator.commissioning.calibration import Learned
from ...estimator.commissioning.excerpt import excerpt_of
from ...estimator.commissioning.identify import Comparison
from ...estimator.commissioning.portrait import compared
from ...estimator.commissioning.screening import Recording, without
from ...estimator.errors import InputError
from .clipping import Clipping
from .grade import CALIBRATION_SHARE, Grade, grade_fit


@dataclass(frozen=True)
class Fit:
    comparison: Comparison
    grade: Grade
    recording: int = 0
    """Counted from 0."""

    @classmethod
    def of(
        cls, one: Comparison, good_share: float, clipping: Clipping, recording: int = 0
    ) -> "Fit":
        arrays = one.t_s, one.speed_rad_s, one.applied_v, one.needed_v
        grade = grade_fit(one.start_s, *arrays, good_share, one.has_angle, clipping.found)
        return cls(one, grade, recording)


def worst_fit(
    learned: Learned, recordings: Sequence[Recording], rates_hz: Sequence[float]
) -> tuple[Fit | None, list[str]]:
    """Over what was not left out. Also gives a sentence for each recording that has no grade."""
    if learned.portrait is None:
        return None, []
    fits, ungraded = [], []
    for number, blocks in enumerate(without(recordings, learned.left_out)):
        clipping = Clipping()
        try:
            excerpt = excerpt_of(clipping.watching(blocks()), rates_hz[number])
            comparison = compared(learned.machine, learned.calibration, learned.portrait, excerpt)
        except InputError as error:
            which = f" to recording {number + 1}" * (len(recordings) > 1)
            ungraded.append(f"The fit{which} has no grade, because {error}")
            continue
        # `--until` counts from the first sample, whether or not that was left out.
        start_s = next(block.t_s[0] for block in recordings[number]() if len(block))
        comparison = replace(comparison, start_s=start_s)
        fits.append(Fit.of(comparison, CALIBRATION_SHARE, clipping, number))

    def badness(fit: Fit) -> tuple[bool, bool, float]:
        return fit.grade.word == "bad", fit.grade.word == "rough", fit.grade.error_share

    return max(fits, key=badness, default=None), ungraded
