"""`turnwatch calibrate`: healthy recordings in, a complete config out."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from .options import add_dbc_option, add_until_option, check_until, config_with_dbc

if TYPE_CHECKING:
    from ...drivers.mapping.channels import SampleForm
    from ...estimator.commissioning.calibration import Learned
    from ...estimator.model.samples import SampleBlock
    from ..config import Config

_MOST_STRETCHES = 20  # that are listed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings of a healthy machine")
    parser.add_argument("--config", required=True, metavar="C", help="a path or a shipped name")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="NEW", help="the config to write"
    )
    add_until_option(parser)
    parser.add_argument(
        "--report", type=Path, metavar="OUT.html", help="write what was learned as a page"
    )
    add_dbc_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from ...drivers.mapping.channels import SampleForm
    from ...estimator.commissioning.calibration import calibrate
    from ...estimator.errors import InputError
    from ..compiling import compile_detector
    from ..config import load_config, save_config
    from ..drafting.graded_fit import worst_fit
    from ..files import require_writable
    from ..progress import progress

    check_until(arguments)
    config = config_with_dbc(load_config(arguments.config), arguments)
    require_writable(arguments.out)
    if arguments.report:
        require_writable(arguments.report)
        for other in (*arguments.files, arguments.config, arguments.out):
            if os.path.realpath(other) == os.path.realpath(arguments.report):
                raise InputError(f"--report would overwrite {other}")
    for file in arguments.files:
        if file == "-":
            raise InputError("calibrate reads each recording several times, so it needs a file")
        if os.path.exists(file) and arguments.out.exists() and arguments.out.samefile(file):
            raise InputError(f"--out would overwrite {file}")
    recordings = [partial(_blocks, file, config, arguments.until) for file in arguments.files]
    rates_hz, forms = zip(*(_form(file, config) for file in arguments.files), strict=True)
    # This is true of these files and not of the drive, so it stays out of the saved config.
    form = SampleForm(all(f.has_three_lines for f in forms), all(f.phases_known for f in forms))
    settings = config.for_samples(form).detector
    compile_detector()
    with progress("calibrating") as show_progress:
        learned = calibrate(config.machine, recordings, settings, show_progress)
    fit, grading = worst_fit(learned, recordings, rates_hz)
    if fit and len(recordings) > 1:
        grading.append(f"Recording {fit.recording + 1} fits worst, and is the one graded")
    headline, *findings = _findings(config.for_samples(form), learned, arguments.files)
    graded = [*grading, *(fit.grade.sentences() if fit else ())]
    lines = [headline, *(f"{sentence}." for sentence in graded), *findings]
    calibrated = replace(config, machine=learned.machine, calibration=learned.calibration)
    if below := learned.healthy_below_severity:
        detector = replace(config.detector, healthy_below_severity=below)
        calibrated = replace(calibrated, detector=detector)
    save_config(calibrated, arguments.out, comment="\n".join(lines))
    if arguments.report:
        from ..reports.learned import write_calibration_report

        names = [Path(file).name for file in arguments.files]
        write_calibration_report(
            arguments.report, names, config.machine, learned, fit, [headline, *grading], findings
        )
    print("\n".join(lines), f"Wrote {arguments.out}", sep="\n")
    return 0


def _form(file: str, config: "Config") -> tuple[float, "SampleForm"]:
    """With the sample rate."""
    from ...drivers.recording import open_recording

    with open_recording(file, config.signals, config.machine) as recording:
        return recording.sample_rate_hz, recording.form


def _blocks(file: str, config: "Config", until_s: float | None) -> Iterator["SampleBlock"]:
    from ...drivers.recording import open_recording
    from ..drafting.until import first_seconds

    with open_recording(file, config.signals, config.machine) as recording:
        yield from first_seconds(recording, until_s)


def _findings(config: "Config", learned: "Learned", files: list[str]) -> Iterator[str]:
    from ...estimator.advice.unseen import usual_heat_w
    from ..wording import figure

    yield f"Calibrated on {learned.duration_s:.2f} s of healthy running."
    for key in ("resistance_ohm", "inductance_d_h", "inductance_q_h", "flux_linkage_wb"):
        stated, found = getattr(config.machine, key), getattr(learned.machine, key)
        yield f"  {key:<18}{found:<12.4g}(stated {stated:.4g})"
    for key in ("angle_offset_rad", "voltage_delay_s", "dead_time_v", "current_noise_a"):
        yield f"  {key:<18}{getattr(learned.calibration, key):.3g}"
    yield f"Shorts from about {learned.smallest_severity:.2%} trip at these operating points."
    if points := [(speed_rpm, 1j * current_a) for speed_rpm, current_a, _ in learned.detectable]:
        heat = figure(usual_heat_w(learned.machine, learned.smallest_severity, points))
        yield f"Such a short makes about {heat} W of heat, with the current on the q axis."
    if learned.calibration.flux_weights is None:
        yield "The load varies too little to show a flux map, so that is learned in service."
    if learned.healthy_below_severity:
        yield (
            f"These signals mostly cannot rule out a short of "
            f"{config.detector.healthy_below_severity:.0%}, so `healthy` now rules out "
            f"{learned.healthy_below_severity:.0%}: see [detector] healthy_below_severity."
        )
    if learned.unbalance:
        where = f" in phase {learned.unbalance.phase}" * config.detector.phases_known
        yield (
            f"The unbalance that is accepted as the drive's own equals a short of "
            f"{learned.unbalance.severity:.2%}{where}, if bolted."
        )
    if learned.left_out:
        yield "These stretches could not be used:"
        for one in learned.left_out[:_MOST_STRETCHES]:
            where = f" of recording {one.recording + 1}" * (len(files) > 1)
            yield f"  {one.from_s:.3f} to {one.to_s:.3f} s{where}: {one.reason}"
        if more := learned.left_out[_MOST_STRETCHES:]:
            yield f"  {len(more)} more, of {sum(one.to_s - one.from_s for one in more):.3g} s"
    if learned.unidentified:
        yield "The data could not identify these, which stay as stated or as a guess:"
        yield from (f"  {name}: needs {remedy}" for name, remedy in learned.unidentified.items())
