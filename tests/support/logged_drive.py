"""Three-phase signals in closed form, and the ways in which drives and instruments log them."""

import functools
import math
import time

import numpy as np

from turnwatch.drivers import Signals, open_recording
from turnwatch.estimator import Machine, SampleBlock

MACHINE = Machine(4, 0.137, 3.46e-3, 3.46e-3, 0.267, 50.0, 1400.0, bus_voltage_v=500.0)
OMEGA = 293.2
TURN = 2 * math.pi


def waves(t):
    """Unbalanced, so that a swapped or mirrored phase shows."""
    theta = OMEGA * t + 0.3
    shifts = np.arange(3) * TURN / 3
    forward, backward = theta[:, None] - shifts, theta[:, None] + shifts
    currents = 50 * np.cos(forward + 1.6) + 4 * np.cos(backward)
    voltages = 95 * np.cos(forward + 2.1) + 7 * np.cos(backward + 1)
    return SampleBlock.from_arrays(t, currents, voltages, theta)


def steady(rows=600, rate_hz=10_000):
    return waves(np.arange(rows) / rate_hz)


def columns_of(block):
    (ia, ib, ic), (va, vb, vc) = block.currents_a.T, block.voltages_v.T
    line = {"vab": va - vb, "vbc": vb - vc, "vca": vc - va}
    return {"t": block.t_s, "ia": ia, "ib": ib, "ic": ic, **line, "theta": block.theta_rad % TURN}


def csv_text(columns, spelling="{:.9g}"):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    lines = [",".join(columns), *(",".join(map(spelling.format, row)) for row in rows)]
    return "\n".join(lines) + "\n"


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def joined(blocks):
    return SampleBlock(np.concatenate([block.rows for block in blocks]))


def read(path, **signals):
    """All of a file's samples, and the recording for its counters."""
    with open_recording(path, Signals(**signals), MACHINE) as recording:
        return joined(list(recording)), recording


def assert_same(got, expected, tolerance=1e-5):
    """Voltages may have any common reference, and angles any number of whole turns."""
    assert len(got) == len(expected)
    np.testing.assert_allclose(got.t_s, expected.t_s, rtol=0, atol=1e-8)
    np.testing.assert_allclose(got.currents_a, expected.currents_a, rtol=0, atol=tolerance)
    lines = [np.diff(block.voltages_v, axis=1) for block in (got, expected)]
    np.testing.assert_allclose(*lines, rtol=0, atol=2 * tolerance)
    turned = np.angle(np.exp(1j * (got.theta_rad - expected.theta_rad)))
    np.testing.assert_allclose(turned, 0, atol=tolerance / 10 + 1e-6)


def drained(source, rows, deadline_s=20.0):
    """Reads until `rows` samples have come."""
    blocks, end_s = [], time.monotonic() + deadline_s
    while sum(map(len, blocks)) < rows:
        assert time.monotonic() < end_s, f"{sum(map(len, blocks))} of {rows}: {source.counters}"
        if (block := source.read(0.05)) is not None:
            blocks.append(block)
    return joined(blocks)


@functools.cache
def simulated_short(rate_hz=10_000, leakage_h=0.0, **inverter):
    """The coil-level simulator's 2 % short in phase b, from 0.3 s."""
    from turnwatch.hil.drive import Inverter, Motion
    from turnwatch.hil.faults import Short
    from turnwatch.hil.plant import simulate
    from turnwatch.hil.scenario import Scenario
    from turnwatch.service.config import Config

    motion = Motion(speed_rpm=700, torque_nm=60.0)
    shorts = (Short(0.02, "b", start_s=0.3, leakage_h=leakage_h),)
    drive = {"inverter": Inverter(**inverter), "motion": motion, "shorts": shorts}
    rows = simulate(Scenario(Config(MACHINE), 0.45, rate_hz, **drive)).samples.rows
    rows[:, 8:] = np.nan
    return SampleBlock(rows)


def verdict(block):
    """The detector's last estimate. It must not have tripped before the short."""
    from turnwatch.estimator import Detector, DetectorSettings

    estimates = Detector(MACHINE, DetectorSettings(solver="gauss-newton")).process(block)
    before = [e.state for e in estimates if e.t < 0.3]
    assert "fault" not in before
    assert "healthy" in before
    return estimates[-1]


def assert_finds_the_short(block, tolerance=0.02):
    last = verdict(block)
    assert (last.state, last.phase) == ("fault", "b")
    assert abs(last.severity / _clean_severity() - 1) < tolerance
    assert abs(last.severity / 0.02 - 1) < 0.1
    return last


@functools.cache
def _clean_severity():
    return verdict(simulated_short()).severity
