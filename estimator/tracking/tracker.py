"""Runs the filter over the ring's frames, and goes back over them when it is told more."""

import numpy as np

from ..frontend.frames import RING, RUN_AHEAD
from ..numerics.compiled import Record, Records, as_bytes, copied, kernel
from .belief import BELIEF, INNOVATION
from .control import CONTROL, age, obey
from .filter import SCRATCH, track
from .noise import surprise

_SNAPSHOT_FRAMES = 32
_SNAPSHOTS = RING // _SNAPSHOT_FRAMES
REACH = RING - RUN_AHEAD - 2 * _SNAPSHOT_FRAMES  # frames that the tracker can go back


@kernel
def _advance(
    beliefs: Records,
    snapshots: Records,
    scratches: Records,
    controls: Records,
    steps: Records,
    ring: Records,
    priors: Records,
    nominals: Records,
    until: int,
    most_surprise: float,
) -> tuple[int, bool, float]:
    belief, prior, nominal = beliefs[0], priors[0], nominals[0]
    surprised, ended = 0.0, False
    while belief.frame < until and surprised <= most_surprise and not ended:
        place = belief.frame % RING
        if place % _SNAPSHOT_FRAMES == 0:
            snapshot, present = snapshots[place // _SNAPSHOT_FRAMES], snapshots[_SNAPSHOTS]
            for byte in range(len(present)):
                snapshot[byte] = present[byte]
            age(belief, prior, nominal)
        control, doubt_a = controls[place], 0.0
        if control.given and control.frame == belief.frame:
            obey(belief, prior, nominal, control)
            doubt_a = control.doubt_a
        track(belief, prior, nominal, ring[place], steps[place], scratches[0], doubt_a)
        surprised, ended = surprise(belief), ring[place].ends_partition
    return belief.frame, ended, surprised


class Tracker:
    """`steps` holds the innovation of each frame in the ring."""

    def __init__(self, nominals: Records, ring: Records, priors: Records, frame: int) -> None:
        self.nominals, self.ring, self.priors = nominals, ring, priors
        kept = np.zeros(_SNAPSHOTS + 1, BELIEF)  # the last is the present one
        self.beliefs: Records = kept[_SNAPSHOTS:]
        self._snapshots, self._scratches = as_bytes(kept), np.zeros(1, SCRATCH)
        self.steps: Records = np.zeros(RING, INNOVATION)
        self._controls = np.zeros(RING, CONTROL)
        self.frame = self.beliefs["frame"] = frame
        self.surprise = 0.0
        self._snapshots[:] = self._snapshots[_SNAPSHOTS]

    @property
    def newest(self) -> Record:
        return self.steps[(self.frame - 1) % RING]

    @property
    def newest_frame(self) -> Record:
        return self.ring[(self.frame - 1) % RING]

    def kept_frame(self) -> Record:
        """A copy of the newest, which outlasts the ring's next lap."""
        place = (self.frame - 1) % RING
        return copied(self.ring[place : place + 1])[0]

    def advance(self, until: int, most_surprise: float = np.inf) -> bool:
        """Stops early at a surprise, or at the end of a partition, which it reports."""
        self.frame, ended, self.surprise = _advance(
            self.beliefs,
            self._snapshots,
            self._scratches,
            self._controls,
            self.steps,
            self.ring,
            self.priors,
            self.nominals,
            until,
            most_surprise,
        )
        return ended

    def obey(self, controls: Records) -> None:
        """Go through the frames since the control's again. It joins any other for that frame."""
        control, now = controls[0], self.frame
        frame = int(control["frame"])
        earlier = self._controls[frame % RING]
        if earlier["given"] and earlier["frame"] == frame:
            _join(earlier, control)
        else:
            as_bytes(self._controls)[frame % RING] = as_bytes(controls)
        if frame < now:
            self._controls["given"][self._controls["frame"] > frame] = False
            self._snapshots[_SNAPSHOTS] = self._snapshots[frame % RING // _SNAPSHOT_FRAMES]
            self.advance(now)
            while self.frame < now:
                self.advance(now)


def _join(earlier: Record, later: Record) -> None:
    earlier["shift"] += later["shift"]
    for name in ("afresh", "widen", "doubt_a", "open_phases"):
        earlier[name] = np.maximum(earlier[name], later[name])
    earlier["unbalance"] = later["unbalance"] or earlier["unbalance"]
    if later["sets_short"]:
        for name in ("sets_short", "terms", "slope_error", "resistance_error"):
            earlier[name] = later[name]
