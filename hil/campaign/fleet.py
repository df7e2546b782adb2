"""Cases that are a folder's recordings, with or without labels."""

import csv
import io
import math
import statistics
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...drivers.recording import open_recording
from ...drivers.text import decode_text
from ...estimator.errors import InputError
from ...estimator.model.machine import PHASES
from ...service.config import Config
from .outcome import Outcome
from .scoring import accuracy_of

_LARGEST_LABELS_BYTES = 1 << 26


@dataclass(frozen=True)
class Label:
    """What is known of a recording. With no onset, it is healthy."""

    onset_s: float | None = None
    phase: str | None = None
    severity: float | None = None


@dataclass(frozen=True)
class FleetPlan:
    folder: Path
    config: Config
    labels: dict[str, Label] = field(default_factory=dict, repr=False)
    """Not part of what identifies a campaign, which may gain files and labels."""

    def judge(self, case: str) -> Outcome:
        """One bad file does not end a campaign."""
        try:
            return self._judge(case)
        except InputError as error:
            problem = str(error).removeprefix(f"{self.folder / case}: ")
            return Outcome(case, "unreadable", problem=problem)

    def _judge(self, case: str) -> Outcome:
        from ...service.monitor import Monitor
        from ...service.verdict.summary import Summary

        config = self.config
        summary = Summary(config.detector.partition_s)
        label = self.labels.get(case)
        onset_s = math.inf if label is None or label.onset_s is None else label.onset_s
        healthy_rows, sizes, named, problem = 0, [], None, None
        with open_recording(self.folder / case, config.signals, config.machine) as recording:
            config = config.for_samples(recording.form)
            monitor = Monitor(config)
            try:
                for block in recording:
                    for status in monitor.feed(block):
                        summary.add(status)
                        if status["state"] == "fault" and status["eddy_current_a"]:
                            sizes.append(status["severity"])
                            named = status
                    alarm_s = math.inf if summary.first_fault is None else summary.first_fault["t"]
                    healthy_rows += int((block.t_s < min(onset_s, alarm_s)).sum())
            except InputError as error:
                if summary.first_fault is None:  # else the alarm matters more than the damage
                    raise
                problem = str(error)
        alarm = summary.first_fault
        named = named or alarm or {}
        outcome = Outcome(
            case,
            "unlabelled",
            healthy_s=healthy_rows / recording.sample_rate_hz,
            alarm_s=None if alarm is None else float(alarm["t"]),
            named_phase=named.get("phase"),
            phase_candidates=tuple(named.get("phase_candidates") or ()) or None,
            estimated_severity=float(statistics.median(sizes)) if sizes else None,
            verdict=summary.verdict,
            problem=problem,
            contact_stated=bool(named.get("contact_stated")),
        )
        if label is not None and not config.detector.phases_known:  # none can be right or wrong
            label = replace(label, phase=None)
        return outcome if label is None else _against(label, outcome)


def _against(label: Label, outcome: Outcome) -> Outcome:
    if label.onset_s is None:
        return replace(outcome, group="healthy", false_alarm=outcome.alarm_s is not None)
    early = outcome.alarm_s is not None and outcome.alarm_s < label.onset_s
    outcome = replace(outcome, group="short", kind="recorded", false_alarm=early, **vars(label))
    if outcome.found and label.phase:
        outcome = replace(outcome, right_phase=outcome.named_phase == label.phase)
    if outcome.found and label.severity:
        ratio = (outcome.estimated_severity or 0.0) / label.severity
        outcome = replace(outcome, accuracy={"severity": accuracy_of("severity", [ratio])})
    return outcome


def read_labels(path: Path, recordings: list[str]) -> dict[str, Label]:
    """A CSV file with the columns `file` and `onset_s`, and optionally `phase` and `severity`."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_LABELS_BYTES + 1)
    if len(content) > _LARGEST_LABELS_BYTES:
        raise InputError(f"{path}: labels are limited to 64 MiB")
    text = decode_text(content, str(path))
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.DictReader(io.StringIO(text), delimiter=delimiter, restval="")
    labels, known = {}, set(recordings)
    try:
        rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
        if not {"file", "onset_s"} <= set(rows.fieldnames):
            raise ValueError("labels need the columns file and onset_s")
        for row in rows:
            name = row["file"].strip().replace("\\", "/").removeprefix("./")
            if name not in known and name:
                raise ValueError(f"the folder has no recording {name!r:.80}")
            if name in labels:
                raise ValueError(f"{name!r:.80} is labelled twice")
            if name:
                labels[name] = _label_of(row)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {max(rows.line_num, 1)}: {error}") from None
    return labels


def _label_of(row: dict[str, str]) -> Label:
    onset_s, severity = (_number(row, name) for name in ("onset_s", "severity"))
    phase = row.get("phase", "").strip().lower() or None
    if phase not in (None, *PHASES):
        raise ValueError(f"phase must be a, b, c or empty, not {phase!r:.40}")
    if severity is not None and not 0 <= severity <= 1:
        raise ValueError(f"severity must be 0 to 1, not {severity}")
    if onset_s is None and severity:
        raise ValueError("a short needs its onset_s; a recording without one counts as healthy")
    return Label(onset_s, phase, severity or None)


def _number(row: dict[str, str], name: str) -> float | None:
    text = row.get(name, "").strip()
    try:
        value = float(text.replace(",", ".")) if text else None
    except ValueError:
        value = math.nan
    if value is not None and not math.isfinite(value):
        raise ValueError(f"{name} must be a number or empty, not {text!r:.40}")
    return value
