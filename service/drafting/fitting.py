"""Runs the fit on a recording as a draft reads it, and puts the result into the draft."""

import math
from collections.abc import Iterator

from ...drivers.mapping.channels import ChannelMap
from ...drivers.recording import open_recording
from ...drivers.sampling.rate import CRAWL_HZ
from ...estimator.commissioning.calibration import Learned, calibrate
from ...estimator.commissioning.hookup import CurrentForm
from ...estimator.commissioning.identify import Identification, identify
from ...estimator.commissioning.search import MACHINE_KEYS
from ...estimator.errors import InputError
from ...estimator.model.machine import Machine
from ...estimator.model.samples import SampleBlock
from ...estimator.model.settings import DetectorSettings
from ..progress import progress
from ..schema import build
from .clipping import Clipping
from .corrections import correct_signals
from .draft import Draft
from .given import is_whole, machine_with
from .grade import INIT_SHARE
from .graded_fit import Fit
from .nameplate import fill_machine
from .until import first_seconds

_READING_SHARE = 0.5  # of the progress bar
_STEADY_STD_RAD = math.radians(2)  # an offset known no better than this leans on the stated values
_MOST_DISAGREEMENT = 0.15  # of the stated flux; heat takes less
_FORMS: dict[str, CurrentForm] = {"phase": "phase", "alpha-beta": "alpha-beta", "dq": "dq"}


def fit_draft(
    draft: Draft, path: str, mapping: ChannelMap, until_s: float | None
) -> tuple[Identification, Fit]:
    """Raises InputError with the reason why there is no fit, and then leaves the draft alone."""
    machine = _reading_machine(draft, mapping)
    stated = {key: draft.machine[key] for key in MACHINE_KEYS if key in draft.machine}
    clipping = Clipping()
    with open_recording(path, draft.signals, machine) as recording, progress("fitting") as show:

        def blocks() -> Iterator[SampleBlock]:
            for block in clipping.watching(first_seconds(recording, until_s)):
                yield block
                show(_READING_SHARE * (recording.progress or 0))

        found = identify(
            blocks(),
            recording.sample_rate_hz,
            stated,
            _FORMS[mapping.currents],
            lambda done: show(_READING_SHARE + (1 - _READING_SHARE) * done),
        )
    flux_wb = found.values.flux_linkage_wb
    disagreement = abs(math.log(flux_wb / stated.get("flux_linkage_wb", flux_wb)))
    if disagreement > _MOST_DISAGREEMENT and found.std.angle_offset_rad > _STEADY_STD_RAD:
        raise InputError(
            f"the recording suggests a flux of {flux_wb:.3g} Wb, far from the stated one, and is "
            "too steady to show which is right"
        )
    if (top_hz := found.top_speed_rad_s / math.tau) < CRAWL_HZ:
        draft.findings.append(
            f"The voltages turn at only {top_hz:.2g} Hz, so time may not be in s. If it is in ms, "
            'set units.t = "ms" under [signals], and give that file to --signals'
        )
    correct_signals(draft, found, mapping, machine.pole_pairs)
    fill_machine(draft, found)
    return found, Fit.of(found.comparison, INIT_SHARE, clipping)


def trial_calibration(draft: Draft, path: str, until_s: float | None) -> Learned | None:
    """What `calibrate` would learn with this draft. Where it refuses, a finding says so."""
    if not is_whole(draft.machine):
        return None
    machine = machine_with(draft.machine)

    def blocks() -> Iterator[SampleBlock]:
        with open_recording(path, draft.signals, machine) as recording:
            yield from first_seconds(recording, until_s)

    try:
        with progress("learning the flux map") as show:
            settings = build(DetectorSettings, draft.detector, "detector")
            return calibrate(machine, [blocks], settings, show)
    except InputError as error:
        draft.findings.append(f"The report has no flux map, because {error}")
        return None


def _reading_machine(draft: Draft, mapping: ChannelMap) -> Machine:
    """With one pole pair, a shaft's angle comes through as it is, and shows how many there are."""
    keys = ["bus_voltage_v"]
    is_turned = "dq" in (mapping.currents, mapping.voltages)
    is_shafts = mapping.angle in ("mechanical", "encoder") or (
        mapping.angle is None and "speed" in mapping.bindings
    )
    if draft.signals.resolver_pole_pairs or (is_turned and is_shafts):
        if "pole_pairs" not in draft.machine:
            raise InputError("these signals cannot be read without --pole-pairs")
        keys.append("pole_pairs")
    return machine_with({key: draft.machine[key] for key in keys if key in draft.machine})
