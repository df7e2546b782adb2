"""Brings what earlier releases stored into today's form."""

import numpy as np

from ..estimator.errors import InputError
from ..estimator.model.samples import FloatArray
from ..estimator.model.settings import CALIBRATION_VERSION, covariance_of
from .schema import Table

# The detector measures the noise as it runs, and the evidence takes the place of a floor.
_UNUSED = ("noise_colour", "revolution_noise_v", "angle_walk_rad2_s", "min_severity")


def migrated_calibration(table: Table) -> Table:
    """Versions 1 and 2 held the doubt of the unbalance in two parts."""
    if table.get("version", 2) not in (1, 2):
        return table
    table = {key: value for key, value in table.items() if key not in _UNUSED}
    own, mixed = table.pop("asymmetry_covariance", None), table.pop("asymmetry_mixing_root", None)
    if own is not None:
        try:
            covariance = np.pad(np.reshape(own, (4, 4)), (0, 4)) + covariance_of(mixed or (0.0,), 8)
            root = np.pad(np.linalg.cholesky(covariance + 1e-24 * np.eye(8)), (0, 2))
        except (ValueError, TypeError):
            raise InputError(
                "[calibration] asymmetry_covariance must be a covariance of 16 numbers, and "
                "asymmetry_mixing_root must hold 36 numbers"
            ) from None
        table["asymmetry_root"] = root[np.tril_indices(len(root))].tolist()
    return table | {"version": CALIBRATION_VERSION}


def migrated_memory(arrays: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """From version 1. A state that it lacked gets a variance of 0, and so counts as unlearned."""
    # Here, since they load numba, which reading a config must not.
    from ..estimator.model import states as s
    from ..estimator.model.iron import SHAPES
    from ..estimator.tracking.memory import KEPT

    # Runs of states in a memory of version 1: where each began, today's place, and how many.
    runs = (
        (0, s.RESISTANCE, 1),
        (1, s.DEAD_TIME, 1),
        (4, s.DEAD_TIME + 1, 1),
        (5, s.VOLTAGE_OFFSET, 4),
        (11, s.JOINT, 8),
        (21, s.DELAY, 2),
        (23, s.IRON_LOSS, 1),
        (24, s.ANGLE_OFFSET, 1),
        (25, s.ANGLE_DELAY, 1),
        (27, s.ANGLE_RIPPLE, 8),
        (35, s.HARMONICS, 12),
        (47, s.MAP, SHAPES),
    )
    old_states, pulse_skew = 47 + SHAPES, 19
    moves = np.zeros((s.STATES, old_states))
    for old, new, count in runs:
        moves[new : new + count, old : old + count] = np.eye(count)
    moves[s.VOLTAGE_SKEW : s.VOLTAGE_SKEW + 2, pulse_skew : pulse_skew + 2] = (0, 1), (-1, 0)
    moves = moves[KEPT]
    return {"mean": moves @ arrays["mean"], "covariance": moves @ arrays["covariance"] @ moves.T}
