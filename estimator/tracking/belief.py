"""The slow states' mean and covariance, which are corrected once a window.

Beside them go the cases: what a change of some states would have done to that mean, and the
evidence for it so far (Willsky and Jones, 1976).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..model import states as s
from ..model.samples import FloatArray

Places = NDArray[np.intp]
# A ripple that has been taken in is soon forgotten, but one that is being weighed must last.
_IS_BUS = np.isin(np.arange(s.STATES), (s.BUS_RIPPLE, s.BUS_RIPPLE + 1))


def inverse(matrix: FloatArray) -> FloatArray:
    """Of a positive definite matrix. It is NaN for any other."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return np.full_like(matrix, np.nan)
    root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    return np.asarray(root.T @ root)


class Case(NamedTuple):
    """A change `c` of some states at one instant has the cost c' gram c - 2 pull' c."""

    unseen: FloatArray
    """What each part of it adds to the true states, less what the mean has taken in."""
    gram: FloatArray
    pull: FloatArray

    @classmethod
    def of(cls, states: "np.typing.ArrayLike") -> "Case":
        unseen = np.eye(s.STATES)[:, np.asarray(states)]
        return cls(unseen, np.zeros((unseen.shape[1],) * 2), np.zeros(unseen.shape[1]))

    def only(self, parts: FloatArray) -> "Case":
        """With nothing known of the parts that are 0 here."""
        return Case(self.unseen * parts, self.gram * np.outer(parts, parts), self.pull * parts)

    def first(self, count: int) -> "Case":
        """With the other parts of the change held at zero."""
        return Case(self.unseen[:, :count], self.gram[:count, :count], self.pull[:count])


@dataclass(frozen=True)
class Belief:
    mean: FloatArray
    covariance: FloatArray
    cases: dict[str, Case] = field(default_factory=dict)

    @cached_property
    def _precision(self) -> FloatArray:
        return inverse(self.covariance)

    def aged(self, kept: FloatArray, towards: FloatArray, added: FloatArray) -> "Belief":
        """Each state keeps this share of its distance from another mean, and gains a covariance."""
        covariance = self.covariance * (kept[:, None] * kept) + added
        kept_of_change = np.where(_IS_BUS, 1.0, kept)[:, None]
        cases = {
            name: Case(one.unseen * kept_of_change, *one[1:]) for name, one in self.cases.items()
        }
        return Belief(towards + kept * (self.mean - towards), covariance, cases)

    def widened(self, variances: FloatArray) -> "Belief":
        return Belief(self.mean, self.covariance + np.diag(variances), self.cases)

    def within(self, low: FloatArray, high: FloatArray, stand_ins: FloatArray) -> "Belief":
        """With the mean held to these bounds. The fast states stand in for what lay beyond."""
        mean = np.minimum(np.maximum(self.mean, low), high)
        mean[: s.FAST] += stand_ins @ (self.mean - mean)
        return Belief(mean, self.covariance, self.cases)

    def corrected(self, about: FloatArray, moments: FloatArray) -> "Belief":
        """By frames whose cost is d' moments d: d is the states' distance from `about`, and 1."""
        gram, slope = moments[:-1, :-1], moments[-1, :-1]
        covariance = inverse(self._precision + gram)
        slope = slope + gram @ (self.mean - about)
        cases = {}
        for name, case in self.cases.items():
            seen = gram @ case.unseen
            unseen = case.unseen - covariance @ seen
            cases[name] = Case(unseen, case.gram + seen.T @ unseen, case.pull - slope @ unseen)
        return Belief(self.mean - covariance @ slope, covariance, cases)

    def holding(self, before: "Belief", shares: FloatArray, stand_ins: FloatArray) -> "Belief":
        """With this share of each state's last correction taken back (Brink, 2017).

        The fast states `stand_ins` for what is taken back, or the same misfit would come again.
        """

        def back(moves: FloatArray) -> FloatArray:
            moves = (shares * moves.T).T
            moves[: s.FAST] -= stand_ins @ moves
            return moves

        covariance = self.covariance + back(back(before.covariance - self.covariance).T)
        cases = {
            name: Case(one.unseen + back(before.cases[name].unseen - one.unseen), *one[1:])
            for name, one in self.cases.items()
        }
        return Belief(self.mean + back(before.mean - self.mean), covariance, cases)

    def marginally(self, states: Places, mean: FloatArray, covariance: FloatArray) -> "Belief":
        """With this mean and covariance for some states, and the rest as they follow from those."""
        known = self.covariance[states][:, states]
        gain = self.covariance[:, states] @ inverse(known)
        moved = gain @ (mean - self.mean[states])
        covariance = self.covariance + gain @ (covariance - known) @ gain.T
        return Belief(self.mean + moved, covariance, self.cases)

    def reverted(self, before: "Belief", states: Places) -> "Belief":
        """With these states as they were before."""
        if not len(states):
            return self
        return self.marginally(states, before.mean[states], before.covariance[states][:, states])

    def carried(
        self, about: FloatArray, end: FloatArray, errors: FloatArray, noise: FloatArray
    ) -> "Belief":
        """With the fast states at the window's `end`, which follow all at its start by `errors`."""
        mean, covariance, cases = self.mean.copy(), self.covariance.copy(), {}
        mean[: s.FAST] = end + errors @ (self.mean - about)
        shared = errors @ self.covariance
        covariance[: s.FAST], covariance[:, : s.FAST] = shared, shared.T
        covariance[: s.FAST, : s.FAST] = shared @ errors.T + noise
        for name, case in self.cases.items():
            unseen = case.unseen.copy()
            unseen[: s.FAST] = errors @ case.unseen
            cases[name] = Case(unseen, case.gram, case.pull)
        return Belief(mean, covariance, cases)
