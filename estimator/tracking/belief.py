"""The slow states' mean and covariance, which are corrected once a window.

Beside them go the cases: what a change of some states would have done to that mean, and the
evidence for it so far (Willsky and Jones, 1976).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..model import states as s
from ..model.samples import FloatArray

Places = NDArray[np.intp]


def inverse(matrix: FloatArray) -> FloatArray:
    """Of a positive definite matrix. It is NaN for any other."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return np.full_like(matrix, np.nan)
    root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    return np.asarray(root.T @ root)


@dataclass(frozen=True)
class Case:
    """A change `c` of some states at one instant has the cost c' gram c - 2 pull' c."""

    unseen: FloatArray
    """What each part of it adds to the true states, less what the mean has taken in."""
    gram: FloatArray
    pull: FloatArray

    @classmethod
    def of(cls, states: "np.typing.ArrayLike") -> "Case":
        unseen = np.eye(s.STATES)[:, np.asarray(states)]
        return cls(unseen, np.zeros((unseen.shape[1],) * 2), np.zeros(unseen.shape[1]))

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
        cases = {
            name: Case(case.unseen * kept[:, None], case.gram, case.pull)
            for name, case in self.cases.items()
        }
        return Belief(towards + kept * (self.mean - towards), covariance, cases)

    def widened(self, variances: FloatArray) -> "Belief":
        return Belief(self.mean, self.covariance + np.diag(variances), self.cases)

    def within(self, low: FloatArray, high: FloatArray) -> "Belief":
        """With the mean moved to the nearest that lies within these bounds."""
        mean, covariance = self.mean, self.covariance
        for _ in range(3):
            if not (beyond := mean - np.minimum(np.maximum(mean, low), high)).any():
                break
            state = int(np.argmax(beyond**2 / covariance.diagonal()))
            mean = mean - covariance[state] * (beyond[state] / covariance[state, state])
        return Belief(np.minimum(np.maximum(mean, low), high), covariance, self.cases)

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

    def holding(self, before: "Belief", shares: FloatArray) -> "Belief":
        """With this share of each state's last correction taken back (Brink, 2017)."""
        covariance = self.covariance + shares[:, None] * shares * (
            before.covariance - self.covariance
        )
        cases = {
            name: Case(
                case.unseen + shares[:, None] * (before.cases[name].unseen - case.unseen),
                case.gram,
                case.pull,
            )
            for name, case in self.cases.items()
        }
        return Belief(self.mean + shares * (before.mean - self.mean), covariance, cases)

    def marginally(self, states: Places, mean: FloatArray, covariance: FloatArray) -> "Belief":
        """With this mean and covariance for some states, and the rest as they follow from those."""
        known = self.covariance[states][:, states]
        gain = self.covariance[:, states] @ inverse(known)
        moved = gain @ (mean - self.mean[states])
        return Belief(self.mean + moved, self.covariance + gain @ (covariance - known) @ gain.T)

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
