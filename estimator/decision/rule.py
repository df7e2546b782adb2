"""The one rule. A short is a fault when it beats health and every other explanation by a margin,
and is large enough to matter."""

import math
from dataclasses import dataclass

import numpy as np

from ..evidence.mimicry import Veil
from ..evidence.ranking import Ranking
from ..evidence.table import ANYTHING, WITHIN_SEEN, WITHIN_SKEW, Explanation
from . import thresholds as limit


@dataclass(frozen=True)
class Finding:
    ranking: Ranking
    short: int
    """The row of the best short; `rival` is the best other one, which may be health."""
    rival: int
    phase: int
    evidence: float
    """For the short against health, as a share of what trips."""
    lead: float
    leads: bool
    is_fault: bool
    rival_is_plain: bool
    """The rival has the score to be named."""
    needed: float

    @property
    def faulty_phase(self) -> int | None:
        return self.phase if self.is_fault else None

    @property
    def onset(self) -> int:
        return int(self.ranking.fits["onset"][self.short])

    @property
    def size(self) -> float:
        return float(self.ranking.fits["size"][self.short])

    @property
    def most_size(self) -> float:
        return self.size + 3 * float(self.ranking.fits["std"][self.short]) + self.ranking.mimicked

    @property
    def is_calm(self) -> bool:
        return bool(self.ranking.scores.max() < limit.NOTICED)

    @property
    def favours_short(self) -> bool:
        """A short is noticed, and nothing else explains as much."""
        return bool(self.ranking.scores[self.short] >= limit.NOTICED and self.lead > 0)

    @property
    def other(self) -> Explanation:
        return self.ranking.table.explanations[self.rival]

    @property
    def other_size(self) -> float:
        return float(self.ranking.fits["size"][self.rival])

    def hint(self, hidden: float) -> float:
        """The size that is not ruled out. A noticed one may be the tip of a `hidden` one."""
        if self.lead <= -limit.LEAD and self.other.kind != ANYTHING:
            return 0.0
        noticed = self.ranking.scores[self.short] >= limit.NOTICED
        noticed = noticed and (self.ranking.sudden or self.size > self.ranking.mimicked)
        return self.size + bool(noticed) * hidden

    def test_ratios(self) -> dict[str, float]:
        table = self.ranking.table
        best = np.maximum.reduceat(self.ranking.scores, table.first_of_name)[:-1]
        return dict(
            zip(
                table.names,
                np.sqrt(np.maximum(best, 0) / self.needed).round(3).tolist(),
                strict=False,
            )
        )


def _raised(smallest: float, novelty: float) -> float:
    return smallest * (1 + novelty * limit.NOVEL_SHARE)


def least_size(std: float, veil: Veil, trip_sigma: float, smallest: float) -> float:
    """The rule, solved for the size at which a sudden short's evidence is 1."""
    return max(_raised(smallest, veil.novelty), veil.mimicked + trip_sigma * veil.louder * std)


def apply_rule(ranking: Ranking, trip_sigma: float, smallest: float) -> Finding:
    table, scores = ranking.table, ranking.scores.tolist()
    short = max(range(table.shorts), key=scores.__getitem__)
    rival = max(range(table.shorts, len(scores)), key=scores.__getitem__)
    fit, phases = ranking.fits[short], table.explanations[short].phases
    phase = phases[0] if len(phases) == 1 else int(np.argmax(fit["mix"]))
    size = float(fit["size"])
    smallest = _raised(smallest, ranking.novelty)
    beyond = max(0.0, 1 - ranking.mimicked / (size + 1e-12))
    if ranking.turned_rad > limit.SEEN_RAD and len(phases) == 1:  # a lag hides part of a short
        size = max(size, min(float(fit["mix"].sum()), limit.MOST_LAG_GAIN * size))
    share = 1 if ranking.sudden else limit.STANDING_SHARE
    needed = share * trip_sigma**2
    evidence = min(beyond * math.sqrt(max(0.0, scores[short]) / needed), size / smallest)
    lead = scores[short] - scores[rival]
    elsewhere = max(
        scores[row] for row in range(table.shorts) if phase not in table.explanations[row].phases
    )
    phase_lead = (
        limit.PHASE_LEAD * (1 - ranking.turned_rad / limit.SETTLED_RAD) * (len(phases) == 1)
    )
    # A sensor's error was there first, so a short has to beat it as clearly as at an onset.
    built_in = table.explanations[rival].kind in (WITHIN_SEEN, WITHIN_SKEW)
    least_lead = limit.LEAD * (1 if built_in else share)
    is_fault = evidence >= 1 and lead >= least_lead and scores[short] - elsewhere >= phase_lead
    return Finding(
        ranking,
        short,
        rival,
        phase,
        evidence,
        lead,
        lead >= least_lead,
        is_fault,
        scores[rival] >= needed,
        needed,
    )
