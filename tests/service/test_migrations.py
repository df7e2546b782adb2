"""Calibrations and memories of earlier versions."""

import numpy as np
import pytest

from turnwatch.estimator import Calibration, InputError
from turnwatch.estimator.model import states as s
from turnwatch.estimator.tracking.memory import KEPT, checked
from turnwatch.service.migrations import migrated_calibration, migrated_memory


def test_both_doubts_of_the_unbalance_add_up_and_the_map_is_kept():
    own, mixed = np.diag([1e-6, 2e-6, 3e-8, 4e-8]), np.tril(np.full((8, 8), 1e-4))
    table = migrated_calibration(
        {
            "version": 2,
            "asymmetry_covariance": own.ravel().tolist(),
            "asymmetry_mixing_root": mixed[np.tril_indices(8)].tolist(),
            "flux_weights": [0.5] * 26,
            "min_severity": 0.001,
        }
    )
    assert Calibration(**table).resistance_asymmetry == (0, 0)
    root = np.zeros((10, 10))
    root[np.tril_indices(10)] = table.pop("asymmetry_root")
    expected = np.pad(np.pad(own, (0, 4)) + mixed @ mixed.T, (0, 2))
    np.testing.assert_allclose(root @ root.T, expected, rtol=1e-9)
    assert table == {"version": 3, "flux_weights": [0.5] * 26}


@pytest.mark.parametrize("covariance", [[1.0] * 3, [-1.0] * 16, "wide"])
def test_a_covariance_that_cannot_be_is_named(covariance):
    with pytest.raises(InputError, match="asymmetry_covariance"):
        migrated_calibration({"version": 1, "asymmetry_covariance": covariance})


def test_a_memory_keeps_its_map_its_resistance_and_its_offset():
    old = np.arange(73.0) + 1
    arrays = checked(migrated_memory({"mean": old, "covariance": np.diag(old)}))
    mean, variances = np.zeros((2, s.STATES))
    mean[KEPT], variances[KEPT] = arrays["mean"], arrays["covariance"].diagonal()
    assert mean[s.MAP :].tolist() == variances[s.MAP :].tolist() == old[47:].tolist()
    assert mean[[s.RESISTANCE, s.ANGLE_OFFSET]].tolist() == old[[0, 24]].tolist()
    assert mean[s.DEAD_TIME : s.DELAY].tolist() == old[[1, 4]].tolist()
    assert variances[s.LOSS_TANGENT] == 0
