"""A drive's run, summed up hour by hour, for `screen --trend`."""

from dataclasses import asdict

from ..messages import Message
from ..screening.row_maker import RowMaker
from ..wording import bound_words, figure, in_phase_words, short_size

PERIOD_S = 3600.0
DRAFT_S = 60.0  # a vehicle's run may end with its power, and then loses no more than this
_OF_FILES_ONLY = ("file", "growing_phase", "notes")


class Summaries:
    """A period begins with its first verdict, so a vehicle that only stands makes none."""

    def __init__(self, partition_s: float) -> None:
        self._partition_s = partition_s
        self._maker = RowMaker(partition_s)
        self._begun_s: float | None = None
        self._drafted_s = 0.0

    def add(self, status: Message, now_s: float) -> None:
        if self._begun_s is None and status["state"] != "unknown":
            self._begun_s = self._drafted_s = now_s
        if self._begun_s is not None:
            self._maker.add(status)

    def is_over(self, now_s: float) -> bool:
        return self._begun_s is not None and now_s - self._begun_s >= PERIOD_S

    def due_draft(self, now_s: float) -> Message | None:
        """The period so far, once in `DRAFT_S`."""
        if self._begun_s is None or now_s - self._drafted_s < DRAFT_S:
            return None
        self._drafted_s = now_s
        return self._summary()

    def close(self) -> Message | None:
        """Ends the period, if one has begun."""
        if self._begun_s is None:
            return None
        summary, is_warning = self._summary(), self._maker.warnings.is_warning
        self._maker, self._begun_s = RowMaker(self._partition_s), None
        self._maker.warnings.is_warning = is_warning  # it counts once, however long it stands
        return summary

    def _summary(self) -> Message:
        row = asdict(self._maker.row(""))
        return {name: value for name, value in row.items() if name not in _OF_FILES_ONLY}


def summary_words(summary: Message) -> str:
    parts = [f"{summary['state']} over {figure(summary['duration_s'])} s"]
    if summary["severity"] is not None:  # a mean over the whole period would hide it
        parts.append(f"a short{in_phase_words(summary)}, {short_size(summary)}")
    elif (std := summary["fitted_std"]) is not None:
        sizes = ", ".join(f"{phase} {100 * summary[f'fitted_{phase}']:.3f}" for phase in "abc")
        parts.append(f"fitted short {bound_words(summary)[0]}{sizes} % ± {100 * std:.3f}")
    parts.append(f"warnings {summary['warnings']}, withdrawn {summary['withdrawn_warnings']}")
    return "; ".join(parts)
