"""Closed-loop cases: what becomes of the winding and of the journey when the advice is obeyed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..drive import profile_at
from ..envelope import Manoeuvre
from ..faults import Trouble, TroubleKind
from ..scenario import Scenario
from ..supervision.closed_loop import ObeyedRun, settled_hot_spot_c
from .outcome import Obeyed

SHORT_S, LONG_S = 6.0, 60.0
_LATEST_ONSET_S = 2.0  # leaves time to slow down, and to settle at the limits
_SETTLING_S = 1.5
_HOT_WINDING_C = (130.0, 155.0)
_COASTING_S = (0.2, 1.0)
_SENSOR_TROUBLES: tuple[TroubleKind, ...] = ("voltage_dead", "sensor_stuck", "sensor_gain")
_MANOEUVRES: dict[str, Manoeuvre] = {"moving_off": "stop_and_restart", "reversing": "reversal"}


def draw_obeyed(drawn: Callable[..., Scenario], kind: str, random: Generator) -> Scenario:
    """`drawn` is the envelope's `draw`, with its machine, seed, severity and duration given."""
    onset_s = random.uniform(0.5, _LATEST_ONSET_S)
    temperature = "unmeasured" if kind == "hot_winding" else None
    scenario = drawn(manoeuvre=_MANOEUVRES.get(kind), temperature=temperature, onset_s=onset_s)
    heat, start_s = replace(scenario.heat, coupled=True), onset_s + random.uniform(-0.4, 0.4)
    if kind == "hot_winding":
        heat = replace(heat, winding_temp_c=random.uniform(*_HOT_WINDING_C))
    elif kind == "coasting":
        coast = Trouble("gates_off", start_s=start_s, end_s=start_s + random.uniform(*_COASTING_S))
        scenario = replace(scenario, troubles=(coast,))
    elif kind == "sensor_trouble":
        trouble = Trouble(_SENSOR_TROUBLES[random.integers(len(_SENSOR_TROUBLES))], start_s=start_s)
        # A loop that reads a stuck sensor runs away, to currents at which any inverter trips.
        sensors = replace(scenario.sensors, in_loop=trouble.kind != "sensor_stuck")
        scenario = replace(scenario, troubles=(trouble,), sensors=sensors)
    return replace(scenario, heat=heat)


def is_undecided(scored: Obeyed) -> bool:
    """Limits for a short that is not confirmed come only once its hot spot is near the limit."""
    return not scored.is_confirmed and scored.peak_c < scored.limit_c < scored.settled_c


def score_obeyed(scenario: Scenario, obeyed: ObeyedRun) -> Obeyed:
    truth, statuses = obeyed.run.truth, obeyed.statuses
    t_s = np.array([status["t"] or 0.0 for status in statuses])
    wanted = {
        "speed_limit_rpm": profile_at(scenario.motion.speed_rpm, t_s),
        "torque_limit_nm": np.interp(t_s, truth.t_s, truth.demand_torque_nm),
    }
    binds = np.zeros(len(statuses), bool)
    for name, values in wanted.items():  # nil becomes NaN, which nothing exceeds
        binds |= np.abs(values) > np.array([status[name] for status in statuses], float)
    is_limited = np.array([status["advice"] != "normal" for status in statuses])
    spells = np.cumsum(np.diff(is_limited, prepend=False))
    last = truth.select(truth.t_s >= scenario.duration_s - _SETTLING_S)
    return Obeyed(
        duration_s=scenario.duration_s,
        limit_c=scenario.config.limits.hot_spot_temp_c,
        peak_c=float(truth.hot_spot_temp_c.max()),
        settled_c=settled_hot_spot_c(scenario, last),
        held_back=len(set(spells[binds])),
        held_back_s=float(np.diff(t_s, append=scenario.duration_s)[binds].sum()),
        is_confirmed=statuses[-1]["state"] == "fault",
        stopped_as_severe=any(status["advice_reason"] == "severe_short" for status in statuses),
        last_advice=statuses[-1]["advice"],
    )
