"""The machine and the settings as the kernels see them."""

import math

import numpy as np

from ..numerics.compiled import Records, record_type
from .iron import IRON, iron_record
from .machine import Machine
from .settings import Calibration, DetectorSettings, bus_voltage_v

NOMINAL = record_type(
    iron=IRON,
    pole_pairs=float,
    resistance_ohm=float,
    resistance_at_zero_c_ohm=float,
    resistance_ohm_per_k=float,
    rated_current_a=float,
    rated_rad_s=float,
    rated_flux_wb=float,
    bus_v=float,
    encoder_step_rad=float,
    partition_s=float,
    voltages_sum_to_zero=np.bool_,
)


def nominal_record(
    machine: Machine, settings: DetectorSettings, calibration: Calibration | None
) -> Records:
    armature_wb = machine.inductance_q_h * machine.rated_current_a
    values = {
        "iron": iron_record(machine),
        "pole_pairs": machine.pole_pairs,
        "resistance_ohm": machine.resistance_ohm,
        "resistance_at_zero_c_ohm": machine.resistance_at(0.0),
        "resistance_ohm_per_k": machine.resistance_at(1.0) - machine.resistance_at(0.0),
        "rated_current_a": machine.rated_current_a,
        "rated_rad_s": machine.rated_electrical_rad_s,
        "rated_flux_wb": math.hypot(machine.flux_linkage_wb, 0.5 * armature_wb),
        "bus_v": bus_voltage_v(machine),
        "encoder_step_rad": settings.noise(machine, calibration).angle_rad * math.sqrt(12),
        "partition_s": settings.partition_s,
        "voltages_sum_to_zero": settings.voltages_sum_to_zero,
    }
    return np.array([tuple(values[name] for name in NOMINAL.names)], NOMINAL)
