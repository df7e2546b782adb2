"""`turnwatch inspect`: what a recording holds, and how it would be read."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from .options import add_dbc_option, with_dbc

if TYPE_CHECKING:
    from ...drivers.signals import Signals
    from ...drivers.survey import Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("--config", metavar="C", help="read it with this config's [signals]")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or - for standard input")
    add_dbc_option(parser)


def surveyed(arguments: argparse.Namespace, signals: "Signals") -> "Survey":
    from ...drivers.survey import survey_recording
    from ..progress import progress

    with progress("reading") as report:
        return survey_recording(arguments.file, with_dbc(signals, arguments), report)


def run(arguments: argparse.Namespace) -> int:
    from ...drivers.signals import Signals
    from ..config import load_config

    if arguments.file.lower().endswith(".a2l"):
        from ..reports.a2l_listing import listing

        print(listing(Path(arguments.file), arguments.json))
        return 0
    signals = load_config(arguments.config).signals if arguments.config else Signals()
    survey = surveyed(arguments, signals)
    print(json.dumps(_as_json(survey), allow_nan=False) if arguments.json else _as_text(survey))
    return 0


def _as_json(survey: "Survey") -> dict[str, object]:
    bindings = survey.mapping.bindings if survey.mapping else {}
    return {
        "schema": 1,
        "format": survey.format,
        "samples": survey.samples,
        "sample_rate_hz": survey.sample_rate_hz and float(f"{survey.sample_rate_hz:.9g}"),
        "start_s": survey.start_s,
        "duration_s": survey.duration_s,
        "channels": [channel.name for channel in survey.channels],
        "units": [channel.unit or None for channel in survey.channels],
        "mapping": {role: survey.channels[b.column].name for role, b in bindings.items()},
        "counters": survey.counters,
        "longest_gap_s": survey.longest_gap_s,
        "problems": survey.problems,
        "notes": survey.notes,
        "guesses": survey.guesses,
    }


def _as_text(survey: "Survey") -> str:
    from ...drivers.text import printable

    facts = [("format", survey.format), ("samples", str(survey.samples))]
    if survey.sample_rate_hz:
        facts.append(("rate", f"{survey.sample_rate_hz:.7g} Hz"))
    if survey.duration_s is not None:
        span = f"{survey.duration_s:.6g} s from {survey.start_s:.12g} s"
        facts.append(("time", f"{span}, by {survey.time_source}"))
    flaws = [f"{name.replace('_', ' ')}: {n}" for name, n in survey.counters.items() if n]
    if survey.longest_gap_s:
        flaws.append(f"longest gap: {survey.longest_gap_s:.3g} s")
    facts.append(("gaps", ", ".join(flaws) or "none"))
    if mapping := survey.mapping:
        angle = f"{mapping.angle} angle" if mapping.angle else "no angle (it will be estimated)"
        if not mapping.form.phases_known:
            angle = "no angle (the speed stands in, and no phase is named)"
        voltages = mapping.voltages + " voltages" * (mapping.voltages not in ("duty", "modulation"))
        facts.append(("read as", f"{mapping.currents} currents, {voltages}, {angle}"))
    lines = [f"{name:<8} {value}" for name, value in facts]
    lines += ["", *_channel_table(survey)]
    remarks = [f"guessed: {guess}" for guess in survey.guesses]
    remarks += [f"note: {note}" for note in survey.notes]
    remarks += [f"cannot be analyzed yet: {problem}" for problem in survey.problems]
    return "\n".join(printable(line, 500) for line in lines + [""] * bool(remarks) + remarks)


def _channel_table(survey: "Survey") -> list[str]:
    from ...drivers.text import printable

    used = {}
    for role, binding in (survey.mapping.bindings if survey.mapping else {}).items():
        gain = f" × {binding.gain:.6g}" if binding.gain != 1 else ""
        used[binding.column] = role + gain + (f" {binding.bias:+.6g}" if binding.bias else "")
    rows = [("#", "channel", "unit", "samples", "used as")]
    for column, channel in enumerate(survey.channels):
        samples = survey.channel_samples[column] if survey.channel_samples else survey.samples
        name, unit = printable(channel.name), printable(channel.unit, 20)
        rows.append((str(column + 1), name, unit, str(samples), used.get(column, "")))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
