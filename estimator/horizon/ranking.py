"""Solves the program of a case for each hypothesis."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import states as s
from ..model.iron import SLOPE_D
from ..model.samples import FloatArray
from ..numerics.compiled import Record, Records
from ..tracking.belief import Belief, Case, inverse
from .hypotheses import Hypotheses, Hypothesis, Loop
from .newton import solve
from .program import CHANGES, MOMENTS, SOLUTION

_ROUGHNESS = 0.03  # of an inductance: detail that the map's shapes cannot follow
_NEAR_RAD = 0.25  # by which a short's negative sequence may turn from one window to the next
_WANDERED = 100.0
_GLANCED = np.array([CHANGES - 2, CHANGES - 1, 1, 2])  # the remainder, and the negative sequence


class Glance(NamedTuple):
    """A case's negative sequence, as the admittance of a short times the nominal resistance."""

    phasor: complex
    std: float
    score: float
    """Chi-squared, with two degrees of freedom."""
    balanced_score: float

    @property
    def size(self) -> float:
        return abs(self.phasor)

    @property
    def plain_score(self) -> float:
        """With the balanced part, where that is beyond any wander of the model."""
        return self.score + max(0.0, self.balanced_score - _WANDERED)

    def is_near(self, other: "Glance") -> bool:
        """Whether the two point the same way, as far as they are known."""
        doubt_rad = math.hypot(*(one.std / (one.size + 1e-100) for one in (self, other)))
        return abs(cmath.phase(self.phasor * other.phasor.conjugate())) < _NEAR_RAD + 2 * doubt_rad


def glance_at(case: Case, basis: Record, firsts: tuple[int, ...] = (0,), summed: int = 1) -> Glance:
    """Of the changes that begin at these places, or of the sum of the first few of them."""
    places = np.add.outer(firsts, _GLANCED).ravel()
    gram = case.gram.take(places, 0).take(places, 1)
    gram.flat[:: len(places) + 1] = gram.diagonal() * (1 + 1e-9) + 1e-3
    covariance = inverse(gram)
    change = covariance @ case.pull[places]
    if len(firsts) > 1:
        total = np.hstack([np.eye(4) * (place < summed) for place in range(len(firsts))])
        change, covariance = total @ change, total @ covariance @ total.T
    (one, shared), (_, two) = covariance[2:, 2:].tolist()
    real, imaginary = change[2:].tolist()
    score = two * real**2 - 2 * shared * real * imaginary + one * imaginary**2
    score /= one * two - shared**2
    passed = 1 / complex(1, -basis["turn"] * basis["speed_share"] * basis["lag"])
    std = math.sqrt((one + two) / 2 + math.hypot((one - two) / 2, shared))
    whole = float(change @ inverse(covariance) @ change)
    return Glance(passed * complex(real, imaginary), abs(passed) * std, score, whole - score)


def inductance_slopes(state: Record) -> FloatArray:
    """The share that each of the map's weights adds to the d, q and cross inductances."""
    d_h, q_h, _ = state["quiet"]["inductances_h"].tolist()
    return np.asarray(state["shapes"][1, SLOPE_D:] / [[d_h], [q_h], [math.sqrt(d_h * q_h)]])


class Ranking:
    def __init__(
        self, hypotheses: Hypotheses, belief: Belief, case: Case, state: Record, basis: Record
    ) -> None:
        """The errors of the inductances count from those of the filter's `state`."""
        self.hypotheses, self._belief, self._case = hypotheses, belief, case
        slopes = inductance_slopes(state)
        self._spread = belief.covariance[:, s.MAP :] @ slopes.T
        self._precision = inverse(slopes @ self._spread[s.MAP :] + _ROUGHNESS**2 * np.eye(3))
        self._errors = slopes @ (belief.mean - state["x"])[s.MAP :]
        self._beyond = np.hstack((-slopes @ case.unseen[s.MAP :], np.eye(3)))
        self.reduced: Records = np.zeros(1, MOMENTS)
        moments, weighed = self.reduced[0], self._beyond.T @ self._precision
        moments["gram"], moments["pull"] = weighed @ self._beyond, weighed @ self._errors
        moments["gram"][:CHANGES, :CHANGES] += case.gram
        moments["pull"][:CHANGES] += case.pull
        moments["basis"] = basis
        records = hypotheses.records
        self.solutions: Records = np.zeros(len(records), SOLUTION)
        solve(self.reduced, records, self.solutions)
        rarity = (records["precision"] * (self.solutions["z"] - records["usual"]) ** 2).sum(axis=1)
        self.explained: FloatArray = self.solutions["cost"][-1] - self.solutions["cost"] + rarity
        """Of the frames' chi-squared, beyond what health explains."""
        self.rarity: FloatArray = rarity + hypotheses.penalties
        """Twice the logarithm of the odds against each, before the frames."""

    def misfit(self, row: int) -> float:
        """What this hypothesis leaves of all that the case could explain."""
        case = self._case
        whole = (
            case.pull @ inverse(case.gram) @ case.pull
            + self._errors @ self._precision @ self._errors
        )
        return float(self.solutions["cost"][row] + whole)

    def mean(self, row: int) -> FloatArray:
        """The states, if this hypothesis holds."""
        coefficients = self.solutions["coefficients"][row]
        pulled = self._precision @ (self._beyond @ coefficients - self._errors)
        moved = self._case.unseen @ coefficients[:CHANGES] + self._spread @ pulled
        return np.asarray(self._belief.mean + moved)


@dataclass(frozen=True)
class Candidate:
    """One hypothesis, solved. Its scores are twice the logarithm of its odds against health."""

    ranking: Ranking
    row: int
    score: float = 0.0
    """For telling it from the others, which the details of the signal do."""
    weight: float = 0.0
    """For telling it from none."""

    @property
    def hypothesis(self) -> Hypothesis:
        return self.ranking.hypotheses.all[self.row]

    @property
    def solution(self) -> Record:
        return self.ranking.solutions[self.row]

    @property
    def stands(self) -> bool:
        """It has been there from the start."""
        return not self.ranking.hypotheses.sudden

    def with_loop(self, loop: Loop) -> "Candidate":
        """The best short of this ranking that has such a loop."""
        scores, hypotheses = (
            self.ranking.explained - self.ranking.rarity,
            self.ranking.hypotheses.all,
        )
        rows = [row for row, one in enumerate(hypotheses) if one.loop == loop]
        return Candidate(self.ranking, max(rows, key=scores.__getitem__))

    def mean(self) -> FloatArray:
        return self.ranking.mean(self.row)
