"""Runs the fast filter over the frames as they come, and listens to what it leaves over."""

import numpy as np

from ..frontend.frames import RING
from ..model.vectors import squared
from ..numerics.compiled import Record, Records, as_bytes, copied, kernel, record_type
from .filter import find_rotor, track
from .records import FILTER, STEP

SCALES = np.array([2, 8, 32])  # frames over which innovations are averaged
_LEAST_COLOUR = 0.12  # of the assumed noise's power
_LOOKS = 40  # of each scale, over which its usual power is measured

_EAR = record_type(
    average=(complex, (len(SCALES), 2)),  # of the innovations: negative and positive sequence
    colour=(float, len(SCALES)),  # their usual power, over that of the assumed noise
    heard=np.int64,
    surprise=float,
    turned_rad=float,  # since the window began
    span_s=float,
    moved=float,  # the load and the speed, as shares
    stir=float,  # the largest surprise of the longest scale
    unrest=float,  # the same of the shortest, and of the load's moves, over the last few frames
    is_lost=np.bool_,
)


@kernel
def _listen(ear: Record, step: Record) -> None:
    weighted, weight = 0j, 0.0
    for row in range(3):
        direction = complex(step.whiten[row, 0], step.whiten[row, 1])
        weighted += direction * step.white[row]
        weight += squared(direction)
    weighted *= np.sqrt(2 / weight)
    ear.heard += 1
    ear.surprise = 0 * weighted.real  # NaN where the filter has broken down
    for scale in range(len(SCALES)):
        kept, colour = 1 - 1 / SCALES[scale], ear.colour[scale]
        negative = ear.average[scale, 0] = kept * ear.average[scale, 0] + weighted * step.d_axis
        positive = kept * ear.average[scale, 1] + weighted * step.d_axis.conjugate()
        ear.average[scale, 1] = positive
        powers = squared(negative) * (1 - kept**2), squared(positive) * (1 - kept**2)
        if max(powers) > ear.surprise * colour:
            ear.surprise = max(powers) / colour
        if scale == 0:
            ear.unrest = max(
                ear.unrest * (1 - 1 / SCALES[1]), max(powers) / colour + 1e3 * step.moved
            )
        if scale == len(SCALES) - 1:
            ear.stir = max(ear.stir, powers[0] / colour)
        looks = min(_LOOKS * max(SCALES[scale], 12), ear.heard + 2 * SCALES[scale])
        ear.colour[scale] = max(
            _LEAST_COLOUR, colour + (min(powers[0] / 2, 6 * colour) - colour) / looks
        )


@kernel
def _advance(
    states: Records, ears: Records, nominals: Records, ring: Records, steps: Records,
    until: int, most_surprise: float, most_rad: float, least_s: float,
) -> tuple[int, bool]:  # fmt: skip
    state, ear, nominal, ended = states[0], ears[0], nominals[0], False
    while state.frame < until and not ended:
        frame, step = ring[state.frame % RING], steps[state.frame % RING]
        if ear.is_lost:
            find_rotor(state, nominal, frame)
            ear.average[:] = 0j
            ear.is_lost = False
        track(state, nominal, frame, step)
        _listen(ear, step)
        ear.turned_rad += abs(step.speed_rad_s) * step.step_s
        ear.span_s += step.step_s
        ear.moved += step.moved + step.sped
        ended = frame.ends_partition
        if ear.surprise > most_surprise or (ear.turned_rad > most_rad and ear.span_s > least_s):
            break
    return state.frame, ended


class Tracker:
    """`steps` holds what the filter made of each frame in the ring."""

    def __init__(self, nominals: Records, ring: Records, frame: int) -> None:
        self.nominals, self.ring, self.frame, self.first_frame = nominals, ring, frame, frame
        self.states: Records = np.zeros(1, FILTER)
        self.steps: Records = np.zeros(RING, STEP)
        self._ears = np.zeros(1, _EAR)
        self.ear: Record = self._ears[0]
        self.ear["colour"] = 1.0

    @property
    def newest(self) -> Record:
        return self.steps[(self.frame - 1) % RING]

    @property
    def newest_frame(self) -> Record:
        return self.ring[(self.frame - 1) % RING]

    @property
    def next_frame(self) -> Record:
        return self.ring[self.frame % RING]

    def kept_frame(self) -> Record:
        """A copy of the newest, which outlasts the ring's next lap."""
        place = (self.frame - 1) % RING
        return copied(self.ring[place : place + 1])[0]

    def advance(self, until: int, most_surprise: float, most_rad: float, least_s: float) -> bool:
        """Stops early at a surprise, at a window's end, or at a partition's, which it reports."""
        self.frame, ended = _advance(
            self.states,
            self._ears,
            self.nominals,
            self.ring,
            self.steps,
            until,
            most_surprise,
            most_rad,
            least_s,
        )
        return ended

    def turned_rad(self, first: int, end: int) -> float:
        steps = self.steps.take(np.arange(first, end), mode="wrap")
        return float(np.abs(steps["speed_rad_s"]) @ steps["step_s"])

    def voltage_leap(self, first: int, end: int) -> float:
        """The voltage's largest move from one frame to the next, as a share of itself."""
        steps = self.steps.take(np.arange(first - 1, end), mode="wrap")
        voltages_v = steps["voltage_v"] * steps["d_axis"].conj()
        return float(np.abs(np.diff(voltages_v)).max() / (abs(voltages_v[0]) + 1e-9))

    def count_from(self, first: int) -> None:
        """Let the window begin at this earlier frame."""
        self.ear["turned_rad"] = self.turned_rad(first, self.frame)
        self.ear["span_s"] = (
            self.steps["step_s"].take(np.arange(first, self.frame), mode="wrap").sum()
        )

    def take_over(
        self, states: Records, is_lost: bool, inductance_std: float, noise: float
    ) -> None:
        """Go on from another filter's state, with a new window."""
        as_bytes(self.states)[:] = as_bytes(states)
        self.states["inductance_std"], self.ear["is_lost"] = inductance_std, is_lost
        np.minimum(self.ear["colour"], 6 * noise, out=self.ear["colour"])  # the rest is learned
        self.ear["turned_rad"] = self.ear["span_s"] = self.ear["moved"] = self.ear["stir"] = 0.0
