"""The series of simulated cases, their names, and the kinds that each takes in turn."""

import math
import re
from collections.abc import Collection, Mapping
from itertools import count, islice, zip_longest

from ...estimator.errors import InputError
from ..draws.defects import DEFECTS, SPARES
from ..draws.habits import HABITS

HEALTHY_CASE_S = 10.0
_RARER_SHORTS = ("intermittent", "growing", "at_start", "two_phases", "three_phases")
TROUBLE_REASONS = {
    "sensor_stuck": "sensor_fault",
    "sensor_clipped": "sensor_fault",
    "sensor_gain": "sensor_fault",
    "resistive_joint": "high_resistance",
    "open_phase": "open_phase",
    "encoder_slip": "encoder_slip",
}
CRAWLS_HZ = {"8_percent": None, "4_hz": 4.0, "2_hz": 2.0, "1_hz": 1.0}
_JOURNEYS = ("driving", "moving_off", "reversing", "coasting", "hot_winding")
# A series' place here seeds its cases, and a kind's place picks them: add series at the end.
KINDS: dict[str, tuple[str | None, ...]] = {
    "healthy": (None,),
    "short": tuple(kind for rarer in _RARER_SHORTS for kind in (*["sudden"] * 3, rarer)),
    "trouble": tuple(TROUBLE_REASONS),
    "defect": tuple(DEFECTS),
    "defect-short": tuple(name for name, defect in DEFECTS.items() if not defect.blinds),
    "coil-short": ("off_axis", "between_phases", "delta"),
    "crawl-short": tuple(CRAWLS_HZ),
    "limit-short": ("steady", "ramps", "field_weakening"),
    "habit": tuple(HABITS),
    "habit-short": tuple(name for name, habit in HABITS.items() if not habit.blinds),
    "obeyed-short": (*_JOURNEYS, "sensor_trouble"),
    "obeyed-drive": _JOURNEYS,
    "spare-short": tuple(SPARES),
}


def split_name(case: str) -> tuple[str, int]:
    match = re.fullmatch(rf"({'|'.join(KINDS)})-([0-9]{{1,9}})", case)
    if match is None:
        raise InputError(
            f"a case is named like short-17, with one of {', '.join(KINDS)}, not {case!r}"
        )
    return match[1], int(match[2])


def kind_of(series: str, number: int, machines: int) -> str | None:
    """Every machine has a kind before the next kind comes."""
    return KINDS[series][number // machines % len(KINDS[series])]


def healthy_cases(hours: float) -> int:
    return math.ceil(3600 * hours / HEALTHY_CASE_S - 1e-9)


def case_names(counts: Mapping[str, int], machines: int, kinds: Collection[str] = ()) -> list[str]:
    """The first cases of each series, or of these kinds in it.

    They are interleaved, so that a campaign cut short has some of each.
    """
    counted = [series for series in KINDS if counts.get(series)]
    known = dict.fromkeys(kind for series in counted for kind in KINDS[series] if kind)
    for kind in kinds:
        if kind not in known:
            having = " and ".join(f"--{series}s" for series in KINDS if kind in KINDS[series])
            remedy = f"it is a kind of {having}" if having else f"they are {', '.join(known)}"
            raise InputError(f"no counted case is of the kind {kind!r:.60}: {remedy}")

    def names_in(series: str) -> list[str]:
        wanted = set(KINDS[series]).intersection(kinds) or KINDS[series]
        numbers = (n for n in count() if kind_of(series, n, machines) in wanted)
        return [f"{series}-{n}" for n in islice(numbers, counts[series])]

    return [name for row in zip_longest(*map(names_in, counted)) for name in row if name]
