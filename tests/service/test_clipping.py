"""Clipping is told from the flat peaks that sound drives and coarse loggers have."""

import numpy as np
import pytest
from logged_drive import columns_of, csv_text, read, saved

from turnwatch.estimator import SampleBlock
from turnwatch.service.drafting.clipping import Clipping

T_S = np.arange(4000) / 1e4
ANGLES_RAD = 293 * T_S[:, None] - np.arange(3) * 2 * np.pi / 3
NOISE = 0.002 * np.random.default_rng(0).standard_normal(ANGLES_RAD.shape)
SINES = np.cos(ANGLES_RAD) + NOISE
CENTRED = SINES - (SINES.max(axis=1) + SINES.min(axis=1))[:, None] / 2


def found_in(block):
    clipping = Clipping()
    list(clipping.watching([block[:0], block[:1500], block[1500:]]))
    return {one.quantity: (one.from_s, one.to_s) for one in clipping.found}


@pytest.mark.parametrize(
    ("phases", "is_clipped"),
    [
        (SINES.clip(-0.9, 0.9), True),
        (SINES.clip(-0.5, 0.5)[::-1], True),
        (CENTRED.clip(None, 0.7), True),
        (SINES, False),
        (SINES - SINES.max(axis=1, keepdims=True), False),
        (SINES - 0.04 * np.cos(5 * ANGLES_RAD), False),
        (SINES + 0.2 * np.sign(np.cos(ANGLES_RAD - 0.4)), False),
        (np.rint(5 * SINES), False),
        (np.rint(300 * NOISE), False),
        (0 * SINES, False),
        (np.nan * SINES, False),
    ],
    ids=[
        *("mild", "deep-backwards", "top-only", "sines", "clamped-to-a-rail", "fifth-harmonic"),
        *("dead-time", "coarse", "idle", "zero", "missing"),
    ],
)
@pytest.mark.parametrize("has_common_mode", [True, False])
def test_clipped_phases_show_with_or_without_their_common_mode(phases, is_clipped, has_common_mode):
    logged = phases if has_common_mode else phases - phases.mean(axis=1, keepdims=True)
    found = found_in(SampleBlock.from_arrays(T_S, SINES, logged))
    assert list(found) == ["voltage"] * is_clipped


@pytest.mark.parametrize(
    ("name", "left_out", "quantity"),
    [("vab", None, "voltage"), ("vbc", "vca", "voltage"), ("ia", "ic", "current")],
)
def test_one_channel_that_begins_to_clip_is_dated(tmp_path, name, left_out, quantity):
    columns = columns_of(SampleBlock.from_arrays(T_S, 50 * SINES, 90 * SINES, ANGLES_RAD[:, 0]))
    late = columns[name][2000:]
    late[:] = late.clip(None, 0.9 * late.max())
    columns.pop(left_out, None)
    block, _ = read(saved(tmp_path / "run.csv", csv_text(columns)))
    block.rows[[100, 3000, 3010], 1:7] = np.outer([np.inf, np.nan, 1e30], np.arange(1, 7))
    assert found_in(block) == {quantity: pytest.approx((0.21, 0.39), abs=0.015)}
