"""The iron's shapes, and a short's conductance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from turnwatch.estimator.model import iron as m
from turnwatch.estimator.model.machine import loop_conductance_s, severity_of
from turnwatch.estimator.model.point import POINT
from turnwatch.service import load_config

MACHINES = [load_config(name).machine for name in ("thesis", "traction")]
machines, seeds = st.sampled_from(MACHINES), st.integers(0, 2**32)
shares = st.builds(complex, st.floats(-1.5, 1.5), st.floats(-1.5, 1.5))


def flux_and_slopes(iron, current_a, weights):
    point = np.zeros(1, POINT)[0]
    point["about_dq_a"] = current_a
    m.set_tangent(iron, m.shapes_at(iron, current_a)[0], weights, point)
    return point["flux_dq_wb"], point["inductances_h"]


@given(machines, shares)
def test_each_shapes_slopes_are_its_derivatives_and_are_reciprocal(machine, share):
    iron, step_a = m.iron_record(machine), 1e-5 * machine.rated_current_a
    around_a = share * machine.rated_current_a + step_a * np.array([0, 1, -1, 1j, -1j])
    here, right, left, up, down = m.shapes_at(iron, around_a)
    by_d, by_q = (right - left) / (2 * step_a), (up - down) / (2 * step_a)
    found = by_d[m.FLUX_D], by_q[m.FLUX_Q], by_q[m.FLUX_D], by_d[m.FLUX_Q]
    stated = here[[m.SLOPE_D, m.SLOPE_Q, m.SLOPE_CROSS, m.SLOPE_CROSS]]
    np.testing.assert_allclose(stated, found, rtol=0, atol=1e-7 * machine.inductance_q_h)


@given(machines, shares)
def test_braking_mirrors_motoring(machine, share):
    current_a = share * machine.rated_current_a
    motoring, braking = m.shapes_at(m.iron_record(machine), [current_a, current_a.conjugate()])
    motoring[[m.FLUX_Q, m.SLOPE_CROSS]] *= -1
    assert braking == pytest.approx(motoring)


@given(machines, shares)
def test_with_no_weights_the_map_is_the_nameplate(machine, share):
    current_a = share * machine.rated_current_a
    d_h, q_h = machine.inductance_d_h, machine.inductance_q_h
    flux_wb, slopes_h = flux_and_slopes(m.iron_record(machine), current_a, np.zeros(m.SHAPES))
    expected_wb = complex(machine.flux_linkage_wb + d_h * current_a.real, q_h * current_a.imag)
    assert flux_wb == pytest.approx(expected_wb) and tuple(slopes_h) == (d_h, q_h, 0)


@given(machines, shares, seeds)
def test_the_maps_inductances_give_the_flux_of_a_small_current(machine, share, seed):
    iron, random = m.iron_record(machine), np.random.default_rng(seed)
    weights, current_a = random.uniform(-0.3, 0.3, m.SHAPES), share * machine.rated_current_a
    small_a = complex(1e-4 * machine.rated_current_a * np.exp(1j * random.uniform(0, 7)))
    less_wb, more_wb = (flux_and_slopes(iron, current_a + k * small_a, weights)[0] for k in (-1, 1))
    slopes_h, added_wb = flux_and_slopes(iron, current_a, weights)[1], (more_wb - less_wb) / 2
    assert m.through(slopes_h, small_a) == pytest.approx(added_wb, rel=1e-5)


@given(machines, shares, seeds)
def test_no_weights_make_the_inductances_singular(machine, share, seed):
    iron, weights = m.iron_record(machine), np.random.default_rng(seed).normal(0, 20, m.SHAPES)
    d_h, q_h, cross_h = flux_and_slopes(iron, share * machine.rated_current_a, weights)[1]
    assert np.linalg.eigvalsh([[d_h, cross_h], [cross_h, q_h]])[0] > 0.01 * machine.inductance_d_h


def test_likely_weights_follow_a_measured_map(shared):
    machine = load_config(shared / "iron" / "baldor.toml").machine
    table = np.loadtxt(shared / "iron" / "baldor-flux-map.csv", delimiter=",", skiprows=1)
    driven = (np.hypot(*table.T[:2]) < 1.25 * machine.rated_current_a) & (table[:, 0] <= 0)
    d_a, q_a, d_wb, q_wb = table[driven].T
    straight_wb = machine.flux_wb(d_a + 1j * q_a)
    missing_wb = np.append(d_wb - straight_wb.real, q_wb - straight_wb.imag)
    shapes = m.shapes_at(m.iron_record(machine), d_a + 1j * q_a)
    columns, largest_wb = np.vstack([shapes[:, m.FLUX_D], shapes[:, m.FLUX_Q]]), q_wb.max()
    prior = (0.01 * largest_wb) ** 2 * np.eye(m.SHAPES)
    weights = np.linalg.solve(columns.T @ columns + prior, columns.T @ missing_wb)
    assert np.abs(missing_wb).max() > 0.3 * largest_wb
    assert np.abs(missing_wb - columns @ weights).max() < 0.02 * largest_wb
    assert weights @ weights < 2 * m.SHAPES  # each is counted in standard deviations


@given(st.floats(1e-4, 1), st.floats(1e-3, 10), st.floats(0, 10))
def test_severity_is_the_inverse_of_conductance(severity, resistance_ohm, contact_ohm):
    conductance_s = loop_conductance_s(severity, resistance_ohm, contact_ohm)
    assert severity_of(conductance_s, resistance_ohm, contact_ohm) == pytest.approx(severity)
