"""One drive in the main process: what is published for it, and when. The latch lives here."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from ..config import Config
from ..messages import Message
from ..verdict.warning_log import WarningLog
from ..wording import advice, describe, phase_words
from .blind import BlindStatuses
from .events import FORGOTTEN, new_event
from .heat import HeatKeeper
from .link_news import LinkNews
from .processes.child import Child
from .processes.forker import Forker
from .processes.ring import SampleRing
from .serving.publisher import Publisher
from .storage import black_box
from .storage.journal import DRAFT_SEQ
from .storage.store import Store
from .summaries import Summaries, summary_words
from .workers import Workers

HEARTBEAT_S = 0.03  # the contract says 50 ms; the rest is for a busy computer
_GREETING_S = 0.005  # the least time between messages that joiners can force
_RESIZE_S = 0.2  # the least time between two records of one fault's size
_FIRST_SAVE_S = 0.02  # after a trip, whose message then has had the cores to itself
_STOP_FIELDS = "advice", "safe_state"  # a change of either is an event
_LOST_LATCH = {
    "state": "suspect",
    "reason": "possible_short",
    "detail": "a latched fault may be lost, since its file and the journal are damaged; "
    "test the winding, then run `turnwatch clear`",
}


@dataclass(frozen=True)
class Run:
    """What the drives of one daemon share."""

    id: str
    started_s: float
    publisher: Publisher
    store: Store
    forker: Forker
    log_event: Callable[[Message], None]
    counters: Callable[[], dict[str, int]]


@dataclass(frozen=True)
class _Recording:
    """A black box that waits for the samples after its trip."""

    name: str
    onset_position: int
    trip_position: int
    due_s: list[float]


class Drive:
    def __init__(self, config: Config, ring: SampleRing, run: Run) -> None:
        self.name = config.name
        self.workers = Workers(config, ring, run.forker)
        self.status: Message = {}
        """The last one published."""
        self._config, self._run = config, run
        self._blind_statuses = BlindStatuses(config)
        self._warnings, self._warned_position = WarningLog(), 0
        self._estimated: Message | None = None
        self._link_news = LinkNews()
        self._summaries = Summaries(config.detector.partition_s)
        self._seq = self._event_seq = self._clears = 0
        self._next_status_s = self._published_s = self._resized_s = -math.inf
        self._recording: _Recording | None = None
        record = run.store.recall(self.name)
        self._latched: Message | None = record["latched"] if record else None
        self._stored, self._trip = self._latched, record["event"] if record else {}
        self._heat = HeatKeeper(config, run.store, has_fault=self._latched is not None)

    def tick(self, now_s: float) -> float:
        """Do whatever is due, and return when to call again."""
        for child in self.workers.children:
            for message in child.poll(now_s):
                self.hear(child, message, now_s)
        if self._recording and now_s >= self._recording.due_s[0]:
            del self._recording.due_s[0]
            self._save_black_box(final=not self._recording.due_s)
        if self._summaries.is_over(now_s):
            self._close_summary()
        elif draft := self._summaries.due_draft(now_s):
            text = f"so far: {summary_words(draft)}"
            event = new_event(self.name, self._run.id, DRAFT_SEQ, "summary", text)
            self._run.store.journal(event | {"summary": draft})
        silent_at_s = self.workers.silent_at_s if self._estimated else math.inf
        if now_s >= min(self._next_status_s, silent_at_s):
            self._publish(now_s)
            return self._next_status_s
        return min(self._next_status_s, silent_at_s)

    def hear(self, child: Child, message: Message, now_s: float) -> None:
        was_overloaded = self.workers.overloaded
        self.workers.follow(child, message, now_s)
        if message["kind"] == "status" and message["clears"] == self._clears:
            if message["heat"] is not None:  # a trip's first message waits for none
                self._heat.follow(message["status"], message["heat"], now_s)
            self._take_estimate(message["status"], now_s)
            self._summaries.add(message["status"], now_s)
        elif message["kind"] == "ready" and child is self.workers.estimator:
            child.send(
                "resume",
                latched=self._latched,
                heat=self._heat.heat,
                clears=self._clears,
                machine_id=self._run.store.machine_ids[self.name],
                distrust_memory=self.workers.estimator_raised,
            )
        elif message["kind"] == "memory":
            self.announce("memory", message["text"])
        elif message["kind"] == "storage_failed":
            self._run.store.problems.append(message["text"])
        elif message["kind"] == "down":
            self._publish(now_s)
            again = f"starting it again in {message['delay_s']:g} s"
            self.announce("process_failed", f"{child.role} process: {message['text']}; {again}")
        if self.workers.overloaded and not was_overloaded:
            self.announce("overload", "behind the samples: using gauss-newton, dropping if need be")
        elif was_overloaded and not self.workers.overloaded and child.ready:
            self.announce("caught_up", "keeping up with the samples again")

    def greet(self) -> None:
        """Someone has just subscribed."""
        self._next_status_s = min(self._next_status_s, self._published_s + _GREETING_S)

    def clear(self, now_s: float, forget: bool = False) -> bool:
        """End a latched fault and any held `suspect`. Returns whether a fault was latched."""
        events = []
        was_latched = self._latched is not None or self.name in self._run.store.lost_latches
        if was_latched or forget:  # what follows may be of a mended machine, or of another
            self._close_summary()
        if was_latched:
            self._save_black_box()
            events.append(self._event("clear", "fault cleared", self.status))
            self._latched = self._stored = None
            self._run.store.remember(self.name, None, events[0])
        if forget:
            events.append(self._event("forget", FORGOTTEN, self.status))
        if events:
            self._estimated = None
            self._heat.clear(forget)
            self._blind_statuses.regain_sight()
        self._clears += 1  # estimates already on their way still carry the old latch
        if self.workers.estimator.ready:
            new_id = self._run.store.machine_ids[self.name] if forget else None
            self.workers.estimator.send("clear", new_machine_id=new_id, clears=self._clears)
        for event in events:
            self._emit(event)
        self._publish(now_s)
        return was_latched

    def announce(self, kind: str, text: str) -> None:
        self._emit(self._event(kind, text, self.status or None))

    def stop(self, now_s: float) -> None:
        self._save_black_box()
        self._heat.stop()
        self._send(self._stamped(self._blind("stopped", None), now_s), now_s)
        self._close_summary()
        self.announce("stop", "daemon stopped")

    def _close_summary(self) -> None:
        if summary := self._summaries.close():
            self._emit(self._event("summary", summary_words(summary), None) | {"summary": summary})

    def _take_estimate(self, status: Message, now_s: float) -> None:
        self._estimated = status
        if not self._warnings.is_warning:
            self._warned_position = self.workers.position or 0
        news = self._warnings.follow(status["state"], status["reason"])
        if status["latched"] is not None and self._latched is None:
            status["latched"]["unix_time_s"] = time.time()
            self._latch(status, now_s)
            return
        if status["latched"] is not None and self._latched is not None:
            status["latched"]["unix_time_s"] = self._latched["unix_time_s"]
        self._latched = status["latched"] or self._latched
        self._publish(now_s)
        if news:
            self.announce(news, describe(status))
        if self._latched and self._stored and now_s - self._resized_s > _RESIZE_S:
            sizes = [latched["severity"] or 0.0 for latched in (self._latched, self._stored)]
            has_moved = phase_words(self._latched) != phase_words(self._stored)
            if has_moved or max(sizes) > 1.05 * min(sizes):
                self._stored, self._resized_s = self._latched, now_s
                self._run.store.remember(self.name, self._latched, self._trip)

    def _latch(self, status: Message, now_s: float) -> None:
        """Remember first, publish second: no subscriber may know more than a restart would."""
        self._latched = self._stored = status["latched"]
        status = self._stamped(status, now_s)
        self._trip = self._event("fault", describe(status), status)
        storage = self._config.storage
        if storage.black_box_mb:
            self._trip["black_box"] = name = black_box.file_name(self._trip)
            position = self.workers.position or 0
            # The first save is in case the power goes with the fault.
            due_s = [now_s + _FIRST_SAVE_S, now_s + _FIRST_SAVE_S + storage.black_box_after_s]
            self._recording = _Recording(name, self._warned_position, position, due_s)
        self._run.store.remember(self.name, self._latched, self._trip)
        self._send(status, now_s)
        os.sched_yield()  # ZeroMQ's thread, which does the sending, may be waiting for this core
        self._run.store.flush(now_s)
        self._emit(self._trip)

    def _publish(self, now_s: float) -> None:
        blindness = self.workers.blindness(now_s)
        if blindness is not None:
            self._estimated = None
        elif self._estimated:
            self._blind_statuses.regain_sight()
        status = self._estimated or self._blind(*blindness or self._awaiting())
        before = self.status
        status = self._stamped(status, now_s)
        self._send(status, now_s)
        if not before:
            self.announce("start", f"daemon started: {describe(status)}")
        elif (before["state"], before["reason"]) != (status["state"], status["reason"]):
            os.sched_yield()  # as for a trip: a warning does not wait for its events
            self.announce("state", describe(status))
        if status["advice"] == "stop" and any(before.get(k) != status[k] for k in _STOP_FIELDS):
            self.announce("state", f"{describe(status)}; advice: {advice(status)}")
        if news := self._link_news.follow(self.status, now_s):
            self.announce(*news)

    def _awaiting(self) -> tuple[str, None]:
        """Samples come again, or a fault was just cleared, and the estimate is yet to follow."""
        return "no_data" if self.status["reason"] == "no_data" else "starting", None

    def _blind(self, reason: str, detail: str | None) -> Message:
        status = self._blind_statuses.message(reason, detail, self._latched, self._heat.heat)
        status["t"] = self.status.get("t")
        return self._heat.tighten(status)

    def _stamped(self, status: Message, now_s: float) -> Message:
        self._seq += 1
        is_lost = status["state"] == "healthy" and self.name in self._run.store.lost_latches
        return {
            **status,
            **(_LOST_LATCH if is_lost else {}),
            **self.workers.arrivals,
            "run_id": self._run.id,
            "seq": self._seq,
            "uptime_s": now_s - self._run.started_s,
            "overloaded": self.workers.overloaded,
            "counters": self.workers.counters() | self._run.counters() | self._warnings.counters,
        }

    def _send(self, status: Message, now_s: float) -> None:
        self._run.publisher.send("status", status)
        self.status, self._published_s, self._next_status_s = status, now_s, now_s + HEARTBEAT_S

    def _event(self, kind: str, text: str, status: Message | None) -> Message:
        self._event_seq += 1
        return new_event(self.name, self._run.id, self._event_seq, kind, text, status)

    def _emit(self, event: Message) -> None:
        self._run.publisher.send("event", event)
        self._run.store.journal(event)
        self._run.log_event(event)

    def _save_black_box(self, final: bool = True) -> None:
        if self._recording is None:
            return
        storage, rate_hz = self._config.storage, self._config.source.sample_rate_hz
        backlog_s = self._config.daemon.max_backlog_s
        ring, trip = self.workers.ring, self._recording.trip_position
        # After a long warning, the start must still be in the ring.
        onset = max(self._recording.onset_position, trip - round(backlog_s * rate_hz))
        start = onset - round(storage.black_box_before_s * rate_hz)
        end = min(trip + round(storage.black_box_after_s * rate_hz), ring.head)
        self._run.store.save_black_box(self._recording.name, ring, start, trip, end)
        if final:
            self._recording = None
