"""From an estimate to a status message: the latch, the advice and the envelope."""

import uuid
from dataclasses import replace

from ..estimator.advice.advisor import Advisor
from ..estimator.estimate import Estimate
from .config import Config
from .messages import PLACE_FIELDS, SCHEMA, Message, plain
from .verdict.warning_log import WarningLog

_NO_PLACE: Message = dict.fromkeys((*PLACE_FIELDS, "short_axis_deg", "severity_by_phase"))
_TOO_BLIND = "only a short that is too large to drive with would show"


def new_run_id() -> str:
    return uuid.uuid4().hex


def new_advisor(config: Config) -> Advisor:
    healthy_below = config.detector.healthy_below_severity
    return Advisor(config.machine, config.thermal, config.limits, healthy_below)


class StatusMaker:
    """Makes one drive's messages. Holds a fault until `clear`, whatever the estimates say."""

    def __init__(self, config: Config) -> None:
        self._envelope = {"schema": SCHEMA, "drive": config.name, "run_id": new_run_id()}
        self._seq = 0
        self.advisor = new_advisor(config)
        self.warnings = WarningLog()
        self._stop_severity = config.limits.stop_severity
        self._healthy_rules_out_a_stop = (
            config.detector.healthy_below_severity < self._stop_severity
        )
        self._contact_stated = config.machine.contact_resistance_ohm > 0
        self._latched: Message | None = None
        self._phases_known = config.detector.phases_known

    def restore(self, latched: Message) -> None:
        """Take over the `latched` field of an earlier message."""
        self._latched = dict.fromkeys(PLACE_FIELDS) | latched  # older files have no candidates
        self.advisor.remember(latched.get("severity"))

    def clear(self) -> None:
        self._latched = None
        self.advisor.update(Estimate(t=None, state="unknown"))  # so that it forgets the size too

    def told(self, estimate: Estimate) -> Estimate:
        """Without a place, where the samples do not show which phase is which."""
        return estimate if self._phases_known else replace(estimate, **_NO_PLACE)

    def message(self, estimate: Estimate) -> Message:
        if self._latched is None and estimate.state == "fault":
            self._latched = {"t": estimate.t, "unix_time_s": None} | dict.fromkeys(PLACE_FIELDS)
        elif self._latched is not None and estimate.state != "fault":
            place = {name: self._latched[name] for name in PLACE_FIELDS}
            estimate = replace(estimate, state="fault", **place)
        advised = estimate
        if (
            estimate.state == "healthy"
            and (estimate.detectable_severity or 0) > self._stop_severity
        ):
            advised = replace(estimate, state="unknown", reason="weak_signal", detail=_TOO_BLIND)
        # A config that asks less of `healthy` keeps the word, and its advice is as cautious.
        if self._healthy_rules_out_a_stop:
            estimate = advised
        self.warnings.follow(estimate.state, estimate.reason)
        advice = self.advisor.update(advised)
        estimate = self.told(estimate)
        if self._latched is not None:
            if estimate.phase or not self._phases_known:
                self._latched |= {name: getattr(estimate, name) for name in PLACE_FIELDS}
            self._latched["severity"] = self.advisor.held_severity
        self._seq += 1
        message: Message = plain(
            {
                **self._envelope,
                "seq": self._seq,
                **vars(estimate),
                **vars(advice),
                "counters": estimate.counters | self.warnings.counters,
                "contact_stated": self._contact_stated,
                "latched": self._latched,
                "overloaded": False,
                "uptime_s": None,
                "packet_rate_hz": None,
                "link_problem": None,
            }
        )
        return message
