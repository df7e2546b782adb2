"""All that is known at the end of a partition."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ..model.machine import Machine
from ..model.settings import Calibration
from ..numerics.compiled import Record
from ..tracking.tracker import Tracker
from .clipping import is_clipped
from .stretch import stretch_of
from .symptoms import is_still_off, open_phase, sensor_trouble, voltage_trouble
from .wiring import Steady

PARTITIONS = 4  # of a horizon
_LEAST_RAD, _MOST_FRAMES = 3.5, 400


@dataclass(frozen=True)
class Survey:
    first: int
    """The partition's first frame."""
    horizon_first: int
    frame: Record
    """The last frame of both."""
    newest: Record
    horizon: Record
    filling: bool
    """The stream is younger than a horizon."""
    sensor_trouble: str | None
    clipped: bool
    """A voltage channel is, and there is none to rebuild it from."""
    open_phase: int | None
    gates_off: bool
    machine: Machine
    calibration: Calibration

    def steady(self) -> Steady:
        stretch = self.newest if self.newest["turned_rad"] > math.tau else self.horizon
        return Steady.of(self.machine, self.calibration, stretch)


class Surveyor:
    def __init__(self, machine: Machine, calibration: Calibration, tracker: Tracker) -> None:
        self._machine, self._calibration, self._tracker = machine, calibration, tracker
        self._firsts = deque([0])
        self._open: int | None = None
        self._gates_off, self._open_from, self._clipped_for = False, 0, 0

    def take_as_open(self, phases: Sequence[int]) -> None:
        """One phase or all three: from the newest frame on, until the signals say otherwise."""
        self._open, self._gates_off = phases[0] if len(phases) == 1 else None, len(phases) == 3
        self._open_from = self._tracker.frame - 1

    def take_as_clipped(self) -> None:
        self._clipped_for = PARTITIONS + 1

    def restart(self) -> None:
        self._firsts = deque([self._tracker.frame])

    @property
    def first(self) -> int:
        """Of the last whole partition, or else of the stream."""
        return self._firsts[max(-2, -len(self._firsts))]

    def since(self, first: int) -> Record:
        tracker = self._tracker
        return stretch_of(tracker.ring, tracker.steps, tracker.nominals, first, tracker.frame)

    def horizon(self) -> Record:
        return self.since(self._firsts[0])

    def _has_clipped(self) -> bool:
        """A move of the load can hide it, so a sighting holds for a horizon."""
        tracker = self._tracker
        unchecked = not tracker.nominals["voltages_sum_to_zero"][0]
        seen = unchecked and is_clipped(tracker.ring, self._firsts[-1], tracker.frame)
        self._clipped_for = PARTITIONS if seen else max(0, self._clipped_for - 1)
        return self._clipped_for > 0

    def end_partition(self) -> Survey:
        machine, calibration, firsts = self._machine, self._calibration, self._firsts
        frame, newest, horizon = (
            self._tracker.kept_frame(),
            self.since(firsts[-1]),
            self.horizon(),
        )
        turn = newest if newest["turned_rad"] > math.pi else horizon
        if self._open is not None or self._gates_off:
            turn = self.since(max(firsts[-1], self._open_from))
        self._open = open_phase(machine, turn, self._open)
        if self._open is not None and self._open_from >= firsts[0]:  # so far on a moment's word
            since = self.since(self._open_from)
            self._open = open_phase(
                machine, since, None if since["turned_rad"] > math.pi else self._open
            )
        self._gates_off = self._gates_off and is_still_off(machine, turn, frame)
        clipped = self._has_clipped()
        sensor = voltage_trouble(newest, clipped) or sensor_trouble(
            machine, calibration, newest, horizon, frame
        )
        found = (
            frame,
            newest,
            horizon,
            len(firsts) < PARTITIONS,
            sensor,
            clipped,
            self._open,
            self._gates_off,
        )
        survey = Survey(firsts[-1], firsts[0], *found, machine, calibration)
        firsts.append(self._tracker.frame)
        # At a crawl the horizon grows, until it holds half a turn.
        spare = horizon["turned_rad"] - 2 * newest["turned_rad"] > _LEAST_RAD
        most = len(firsts) - (2 if spare else horizon["turned_rad"] > _LEAST_RAD)
        while len(firsts) > PARTITIONS and (
            len(firsts) > most or firsts[-1] - firsts[0] > _MOST_FRAMES
        ):
            firsts.popleft()
        return survey
