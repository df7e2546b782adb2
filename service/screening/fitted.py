"""The short that best fits a whole run, also where it is too small to latch."""

from ..verdict.findings import Status
from ..wording import number

_LEAST_STD = 1e-7  # keeps a weight finite


class FittedShort:
    """A mean of the estimates, each weighed by its precision, in bounded memory."""

    def __init__(self) -> None:
        self.most_evidence: float | None = None
        self._sums, self._weight, self._count = [0.0, 0.0, 0.0], 0.0, 0

    def add(self, status: Status) -> None:
        if (evidence := number(status, "evidence")) is not None:
            self.most_evidence = max(evidence, self.most_evidence or 0.0)
        severities, std = status.get("severity_by_phase"), number(status, "severity_std")
        if status["state"] == "unknown" or severities is None or std is None:
            return
        weight = max(std, _LEAST_STD) ** -2
        self._sums = [s + weight * one for s, one in zip(self._sums, severities, strict=True)]
        self._weight += weight
        self._count += 1

    @property
    def by_phase(self) -> list[float] | None:
        return [total / self._weight for total in self._sums] if self._count else None

    @property
    def std(self) -> float | None:
        """That of one estimate: those of a run share their errors, so the mean is no surer."""
        return (self._count / self._weight) ** 0.5 if self._count else None
