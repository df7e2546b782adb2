"""Every number that a verdict turns on, besides those of the `[detector]` table.

Scores are twice the logarithm of odds, so a score of 49 is seven standard deviations.
"""

import math

LEAD = 12.0
"""By how much a short must beat every other explanation: odds of 400 to 1."""
PHASE_LEAD = 8.0
"""The same over the other phases, at the onset. It shrinks to none over `SETTLED_RAD`."""
TIE = 3.0
"""A trouble that a short beats by less than this is still named, since either is only suspected."""
NOTICED = 16.0
"""Below this score an onset is taken for noise."""
STANDING_SHARE = 0.5
"""Of the score and the lead that trip. What stands is one test, where onsets are thousands."""
SUSPECT_SHARE = 0.8
"""Of the evidence that trips: from here a short is `suspect`."""

SUDDEN_SEVERITY = 0.003
"""Smaller shorts do not trip, unless the drive is calibrated or `min_severity` is set."""
BUILT_IN_SEVERITY = 0.005
"""The same with no onset: an uncalibrated machine may be this unbalanced and healthy."""
NOVEL_SHARE = 1 / 3
"""By so much the smallest short that trips is larger just after a move of load or speed."""
MOST_LAG_GAIN = 1.6
"""How much larger a short may be taken to be than its current, for the lag that it shows."""
SENSOR_GAIN = 0.03
"""The error that a voltage sensor may have had from the start."""

SLOW_SHARE = 0.05
"""Of rated speed: below it, a want of evidence is put down to the speed."""
STANDSTILL_RAD_S = 2.0
"""A rotor that is slower stands. Only an injected voltage then shows anything."""
SEEN_RAD = 2.5
"""The turn that tells one sequence from the other."""
SETTLED_RAD = math.tau
"""The turn after which a window has shown all of a signature."""
LONGEST_WINDOW_FRAMES = 400
"""An onset that is undecided by then is taken in, and judged as standing."""
CRAWLING_FRAMES = 650
"""The same where those hold less than two turns."""
LARGEST_STEP_RAD = 1.3
"""Of the rotor between samples: five samples an electrical period."""
ASTRAY = 80.0
"""Chi-squared of the map against a nameplate, at which the tracker starts again."""
TELLING_DEAD_TIMES = 8.0
"""A back-emf must be this many times the dead time for its size to be judged."""
FROZEN_RAD = 0.3
"""The turn over which a current's reading may stand still by chance."""
SLIP_RAD = 0.025
"""Steps of the measured angle that add up to this are a slip."""
LARGEST_OFFSET_RAD, FLUX_RATIOS = 0.35, (0.76, 1.3)
"""How far a fair config may be from the angle and from the magnets' flux."""
CREEP_PARTITIONS = 8
"""An angle that has crept off differs little from its mean over so many."""
LINGER_PARTITIONS = 4
"""A trouble outlasts its last sighting by one horizon."""
PROVING_SHARE = 0.25
"""Of rated current: the load at which wrongly mapped currents show."""
