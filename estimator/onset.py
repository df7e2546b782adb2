"""The quick trip: a likelihood-ratio test for a short that began in the last few frames.

When the tracker's innovations look odd, each signature is pushed through the tracker's stored
gains from each possible onset (Willsky and Jones, 1976). That allows exactly for whatever the
tracker has absorbed since, and for what it does not yet know about the machine.
"""

import math

import numpy as np

from .compiled import Record, Records, kernel, record_type
from .frames import ERRORS, LAGS, RING
from .samples import FloatArray
from .selection import FINDING, admittance, lead_over, select, short_chi2
from .signatures import JOINT, SENSOR_OFFSET, SIGNATURES, ComplexArray, fill_signature
from .tracker import SCALES
from .vectors import phase_value, squared

NOTHING, SHORT, TROUBLE = range(3)
OLDEST_FRAMES = 384
_ODD = 5.5  # surprise, which white noise passes once in 250 draws
_SHORTEST_S, _FEWEST_SAMPLES = 0.0006, 4
_SEARCHED_LAGS = (0, 3)

ONSET = record_type(
    finding=FINDING,
    frame=np.int64,
    earliest=np.int64,  # frame
    evidence=float,  # the most since it was last reset
    gram=(float, (SIGNATURES + 1, SIGNATURES + 1)),
    signature=(complex, OLDEST_FRAMES),
    response=(float, (SIGNATURES + 1, 2 * OLDEST_FRAMES)),
    absorbed=(float, ERRORS),
)


@kernel
def _respond(
    out: FloatArray,
    signature: ComplexArray,
    absorbed: FloatArray,
    ring: Records,
    gains: Records,
    first: int,
    end: int,
) -> None:
    """The innovations that a signature causes."""
    for error in range(ERRORS):
        absorbed[error] = 0.0
    x = y = 0.0
    for place in range(end - first):
        terms, gain = ring[(first + place) % RING].error_wb, gains[(first + place) % RING]
        x -= signature[place].real
        y -= signature[place].imag
        for error in range(ERRORS):
            x += terms[0, error] * absorbed[error]
            y += terms[1, error] * absorbed[error]
        one = -gain.whiten[0, 0] * x
        two = -gain.whiten[1, 0] * x - gain.whiten[1, 1] * y
        out[2 * place], out[2 * place + 1] = one, two
        x += gain.to_flux[0, 0] * one + gain.to_flux[1, 0] * two
        y += gain.to_flux[0, 1] * one + gain.to_flux[1, 1] * two
        to_errors = gain.to_errors
        for error in range(ERRORS):
            absorbed[error] += to_errors[0, error] * one + to_errors[1, error] * two


@kernel
def _colour(belief: Record, nominal: Record, age: int) -> float:
    """The innovations' power over a window of this age, between the scales that are kept."""
    place = min(len(SCALES) - 1.001, max(0.0, math.log(age / (2 * SCALES[0])) / math.log(4)))
    low = int(place)
    below = max(belief.colour[low], nominal.noise_colour[low])
    above = max(belief.colour[low + 1], nominal.noise_colour[low + 1])
    return float(below + (place - low) * (above - below))


@kernel
def _likeliest_age(
    onset: Record,
    belief: Record,
    nominal: Record,
    winding: Record,
    ring: Records,
    gains: Records,
    oldest: int,
) -> int:
    """In frames; 0 where no onset comes near the threshold."""
    end = belief.frame
    best_age, best_chi2 = 0, 0.4 * nominal.trip_chi2
    response = onset.response[0]
    age = 1
    while age <= oldest:
        for phase in range(3):
            for lag in _SEARCHED_LAGS:
                first = end - age
                fill_signature(
                    onset.signature, phase * LAGS + lag, ring, winding, first, first, end
                )
                _respond(response, onset.signature, onset.absorbed, ring, gains, first, end)
                pull, weight = 0.0, 1e-12
                for place in range(2 * age):
                    pull += (
                        response[place] * gains[(first + place // 2) % RING].innovation[place % 2]
                    )
                    weight += response[place] ** 2
                chi2 = pull**2 / weight / _colour(belief, nominal, age)
                if chi2 > best_chi2:
                    best_age, best_chi2 = age, chi2
        age += 1 + age // 12
    return best_age


@kernel
def _weigh(
    onset: Record, winding: Record, ring: Records, gains: Records, end: int, colour: float
) -> None:
    """The Gram matrix of every signature's response, and of the innovations."""
    first, response = onset.frame, onset.response
    rows = 2 * (end - first)
    for column in range(SIGNATURES):
        fill_signature(onset.signature, column, ring, winding, first, first, end)
        _respond(response[column], onset.signature, onset.absorbed, ring, gains, first, end)
    for row in range(rows):
        response[SIGNATURES, row] = gains[(first + row // 2) % RING].innovation[row % 2]
    for one in range(SIGNATURES + 1):
        for two in range(one + 1):
            total = 0.0
            for row in range(rows):
                total += response[one, row] * response[two, row]
            onset.gram[one, two] = onset.gram[two, one] = total / colour


@kernel
def _sensors_agree(onset: Record, ring: Records, end: int) -> bool:
    """A short's current returns through the other phases; a sensor's error shows in the sum."""
    finding, first = onset.finding, onset.frame
    before_a = scatter_a2 = 0.0
    for number in range(first - 20, first - 4):
        before_a += ring[number % RING].current_sum_a / 16
    for number in range(first - 20, first - 4):
        scatter_a2 += (ring[number % RING].current_sum_a - before_a) ** 2 / 16
    along = short_a2 = sum_a2 = 0.0
    for number in range(first, end):
        frame = ring[number % RING]
        voltage_v = phase_value(frame.lagged_v[round(finding.lag[finding.phase])], finding.phase)
        short_a = finding.conductance[finding.phase] * voltage_v / frame.resistance_ohm
        along += short_a * (frame.current_sum_a - before_a)
        short_a2 += short_a**2
        sum_a2 += (frame.current_sum_a - before_a) ** 2
    return bool(
        along < 0.45 * short_a2 and sum_a2 < 0.3 * short_a2 + 4 * scatter_a2 * (end - first)
    )


@kernel
def _may_be_open(ring: Records, nominal: Record, first: int, end: int, age_s: float) -> bool:
    """A loaded phase whose current has stayed at zero since about the onset."""
    loaded = squared(ring[(first - 4) % RING].current_a) > (0.06 * nominal.rated_current_a) ** 2
    near_zero_s = ring[(end - 1) % RING].near_zero_s
    return bool(loaded and max(near_zero_s[0], near_zero_s[1], near_zero_s[2]) > 0.4 * age_s)


@kernel
def look_for_onset(
    onset: Record,
    tracker: Record,
    belief: Record,
    nominal: Record,
    winding: Record,
    ring: Records,
    gains: Records,
    largest_angle_step_rad: float,
) -> int:
    """SHORT or TROUBLE, with `onset.frame` and `onset.finding` set; else NOTHING."""
    end, oldest = belief.frame, 0
    for scale in range(len(SCALES)):
        # Long windows change slowly, so they are not searched on every frame.
        if tracker.surprise[scale] > _ODD and end % max(1, SCALES[scale] // 8) == 0:
            oldest = max(8, 3 * SCALES[scale])
    oldest = min(oldest, end - onset.earliest)
    age = _likeliest_age(onset, belief, nominal, winding, ring, gains, oldest)
    newest = ring[(end - 1) % RING]
    age_s = age * newest.step_s
    if age < 2 or age_s < _SHORTEST_S or age * newest.samples < _FEWEST_SAMPLES:
        return NOTHING
    onset.frame = end - age
    finding = onset.finding
    colour = _colour(belief, nominal, age)
    _weigh(onset, winding, ring, gains, end, colour)
    select(finding, onset.gram, 2.0 * age / colour, 0.03, largest_angle_step_rad)
    # A few rows cannot tell misfit from noise, so misfit is bounded rather than scaled away.
    finding.noise_scale = math.sqrt(finding.noise_scale)
    turned_rad = age_s * abs(newest.speed_rad_s)
    trouble_chi2 = (finding.healthy_cost - finding.trouble_cost) / finding.noise_scale
    lead = lead_over(finding, finding.trouble_cost)
    if JOINT <= finding.trouble < SENSOR_OFFSET and lead < -1 and turned_rad > 2:
        return TROUBLE if trouble_chi2 > nominal.trip_chi2 else NOTHING

    excess = finding.misfit - finding.rows - 3 * math.sqrt(2 * finding.rows)
    fits = excess < 0.35 * (finding.healthy_cost - finding.misfit)
    if not fits or not _sensors_agree(onset, ring, end):
        return NOTHING
    evidence = min(
        math.sqrt(max(0.0, short_chi2(finding)) / nominal.trip_chi2),
        admittance(finding) / nominal.min_severity,
    )
    settled = min(
        lead, lead_over(finding, finding.jump_cost), lead_over(finding, finding.other_phase_cost)
    )
    if settled < 1 or _may_be_open(ring, nominal, onset.frame, end, age_s):
        evidence = min(evidence, 0.99 * max(0.0, min(settled, 1.0)))
    onset.evidence = max(onset.evidence, evidence)
    return SHORT if evidence >= 1 else NOTHING
