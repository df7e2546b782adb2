"""Runs of frames that are fit to learn from, taken evenly from recordings of any length."""

from collections.abc import Sequence

import numpy as np

from ..frontend.frames import FRAME
from ..frontend.intake import Intake
from ..numerics.compiled import Records
from .screening import Recording

WINDOW_FRAMES = 80
_MOST_WINDOWS = 600


def _is_sound(window: Records) -> bool:
    broken = window["first"] | window["unpowered"] | np.isnan(window["angle_rad"])
    return not (broken.any() or window["jump_rad"].any() or window["lost_rad"].any())


def sound_windows(nominals: Records, recordings: Sequence[Recording]) -> Records:
    """One row of frames for each. They overlap by half, until they have to be thinned."""
    intake, kept = Intake(nominals), list[Records]()
    first, stride = 0, WINDOW_FRAMES // 2
    for recording in recordings:
        intake.break_stream()
        for _ in (pause for block in recording() for pause in intake.take(block)):
            while first + WINDOW_FRAMES <= intake.frames:
                window = intake.ring.take(range(first, first + WINDOW_FRAMES), mode="wrap")
                if _is_sound(window):
                    kept.append(window)
                if len(kept) > _MOST_WINDOWS:
                    kept, stride = kept[::2], 2 * stride
                first += stride
    return np.array(kept, FRAME).reshape(-1, WINDOW_FRAMES)
