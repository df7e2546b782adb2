"""Whether a smaller `detectable_severity` would be true at no load, on random drives.

Each drive logs its commands and idles at half its rated speed. It gets a bolted short of 1.5 times
the figure that the detector has just published.
"""

from dataclasses import replace

import numpy as np
from comparison import print_table

from turnwatch.hil.campaign.limit import DUE_PERIODS, MARGIN, at_the_limit
from turnwatch.hil.campaign.watcher import Watcher
from turnwatch.hil.drive import Motion
from turnwatch.hil.envelope import draw

SEEDS = range(100)
ONSET_S = 1.0


def idling(seed, has_dead_time):
    drive = draw("random", seed, 0.01, onset_s=ONSET_S, duration_s=1.2, loop_lag_deg=0)
    return replace(
        drive,
        motion=Motion(speed_rpm=0.5 * drive.machine.rated_speed_rpm, current_q_a=0.0),
        sensors=replace(drive.sensors, voltage="commanded"),
        inverter=replace(
            drive.inverter, dead_time_share=has_dead_time * drive.inverter.dead_time_share
        ),
    )


def outcome(drive, settings):
    """The figure, whether it tripped too early, and whether it tripped in time."""
    settings = replace(drive.config.detector, solver="gauss-newton", **settings)
    watch = Watcher(drive.machine, settings).watch
    shorted = at_the_limit(drive, watch)
    trip_s = next((one.t for one in watch(shorted) if one.state == "fault"), np.inf)
    period_s = 60 / (drive.motion.speed_rpm * drive.machine.pole_pairs)
    figure = shorted.shorts[0].severity / MARGIN if shorted.shorts else np.nan
    return figure, trip_s < ONSET_S, ONSET_S <= trip_s <= ONSET_S + DUE_PERIODS * period_s


def rows():
    for has_dead_time, settings in (
        (True, {}),
        (True, {"dead_time_share": 0.0}),
        (False, {"dead_time_share": 0.0}),
    ):
        figures, early, found = np.array(
            [outcome(idling(seed, has_dead_time), settings) for seed in SEEDS]
        ).T
        yield {
            "true dead time": "up to 1.2 %" if has_dead_time else "none",
            "dead_time_share": "0" if settings else "default",
            "false alarms": f"{early.sum():.0f} of {len(SEEDS)}",
            "median figure": f"{np.nanmedian(figures):.2%}",
            "found in five periods": f"{found.sum():.0f} of {np.isfinite(figures).sum()}",
        }


if __name__ == "__main__":
    print_table(rows())
