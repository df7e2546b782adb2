import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from turnwatch.estimator import Calibration, InputError
from turnwatch.estimator.commissioning.asymmetry import mixing
from turnwatch.estimator.evidence.mimicry import IRON_SHARE

UNBOUNDED = np.full(2, 1e6)


def doubt(covariance, point):
    point = np.asarray(point, complex)
    return np.sqrt((point @ covariance @ point.conj()).real)


@given(st.floats(-3.2, 3.2), st.floats(1e-4, 1e-2))
def test_one_point_shows_the_sum_of_two_kinds_and_not_their_difference(angle_rad, size):
    turn = np.exp(1j * angle_rad)
    covariance = mixing(np.array([size, 0j]), np.array([[1, turn]]), UNBOUNDED)
    assert doubt(covariance, [1, turn]) == pytest.approx(size / np.sqrt(0.5 + IRON_SHARE**-2), 1e-3)
    assert doubt(covariance, [1, -turn]) == pytest.approx(size * np.sqrt(2), 1e-3)


def test_a_second_point_tells_the_kinds_apart():
    covariance = mixing(np.array([0.01, 0j]), np.array([[1, 1j], [1, -1j]]), UNBOUNDED)
    assert doubt(covariance, [1, 0]) == pytest.approx(0.01 / np.sqrt(1 + IRON_SHARE**-2))


def test_a_kind_that_never_showed_is_no_larger_than_a_sensor_can_be():
    covariance = mixing(np.array([0.01, 0j]), np.array([[1, 0j]]), np.array([0.017, 0.02]))
    assert doubt(covariance, [0, 1]) == pytest.approx(0.02)


def test_a_balanced_drive_has_nothing_to_mistake():
    covariance = mixing(np.zeros(2, complex), np.array([[1, 1j]]), UNBOUNDED)
    assert doubt(covariance, [1, -1j]) < 1e-8


@pytest.mark.parametrize(("root", "cause"), [((0.0,), "36 numbers"), ((1e200,) * 36, "-1 to 1")])
def test_a_stored_root_that_cannot_be_is_refused(root, cause):
    with pytest.raises(InputError, match=cause):
        Calibration(asymmetry_mixing_root=root)
