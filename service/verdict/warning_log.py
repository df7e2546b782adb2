"""Warnings of a short, and their withdrawal, as a stream of states shows them."""

from typing import Literal


class WarningLog:
    def __init__(self) -> None:
        self.is_warning = False
        self.counters = {"warnings": 0, "withdrawn_warnings": 0}

    def follow(self, state: str, reason: str | None) -> Literal["warning", "withdrawn"] | None:
        """The kind of event that this state makes, if any. A `fault` withdraws nothing."""
        was_warning, self.is_warning = self.is_warning, is_warning(state, reason)
        if self.is_warning and not was_warning:
            self.counters["warnings"] += 1
            return "warning"
        if was_warning and not self.is_warning and state != "fault":
            self.counters["withdrawn_warnings"] += 1
            return "withdrawn"
        return None


def is_warning(state: str, reason: str | None) -> bool:
    return state == "suspect" and reason == "possible_short"
