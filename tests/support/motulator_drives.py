"""Healthy drives simulated by motulator, whose machine, inverter and control are not ours.

It is slow, so its samples are stored beside this file. Run this file to write them anew.
"""

from pathlib import Path

import numpy as np

from turnwatch.estimator import Machine, SampleBlock

# Assumed machines, unlike the shipped ones.
MACHINES = {
    "surface": Machine(4, 0.45, 3.2e-3, 3.2e-3, 0.17, 20.0, 2000.0, bus_voltage_v=320.0),
    "interior": Machine(3, 3.6, 0.036, 0.051, 0.545, 6.1, 1500.0, bus_voltage_v=540.0),
}
DURATION_S, SAMPLE_S = 0.7, 200e-6
STORE = Path(__file__).with_suffix(".npz")


def motulator_drive(name):
    """(Machine, SampleBlock): a start, a load step, a step into field weakening, and braking."""
    with np.load(STORE) as stored:
        signals = stored[name].astype(float)
    t_s = SAMPLE_S * np.arange(len(signals))
    return MACHINES[name], SampleBlock.from_arrays(
        t_s, signals[:, :3], signals[:, 3:6], signals[:, 6]
    )


def _simulated(name):
    """A row for each sample: three currents, three voltages and the angle."""
    from motulator.common.utils import complex2abc
    from motulator.drive import model
    from motulator.drive.control import sm as control
    from motulator.drive.utils import SynchronousMachinePars

    machine = MACHINES[name]
    parameters = SynchronousMachinePars(
        n_p=machine.pole_pairs,
        R_s=machine.resistance_ohm,
        L_d=machine.inductance_d_h,
        L_q=machine.inductance_q_h,
        psi_f=machine.flux_linkage_wb,
    )
    rated_rad_s = machine.rated_electrical_rad_s
    rated_nm = 1.5 * machine.pole_pairs * machine.flux_linkage_wb * machine.rated_current_a
    inertia_kg_m2 = 0.08 * rated_nm * machine.pole_pairs / rated_rad_s

    def load_nm(t_s):
        return rated_nm * (0.7 * (t_s > 0.25) - 0.5 * (t_s > 0.35) - 0.6 * (t_s > 0.62))

    drive = model.Drive(
        model.VoltageSourceConverter(u_dc=machine.bus_voltage_v),
        model.SynchronousMachine(parameters),
        model.StiffMechanicalSystem(J=inertia_kg_m2, tau_L=load_nm),
    )
    drive.pwm = model.CarrierComparison()
    references = control.CurrentReferenceCfg(
        parameters, nom_w_m=rated_rad_s, max_i_s=1.2 * machine.rated_current_a
    )
    controller = control.CurrentVectorControl(
        parameters, references, T_s=SAMPLE_S, J=inertia_kg_m2, sensorless=False
    )
    controller.ref.w_m = lambda t_s: rated_rad_s * (0.6 + 0.7 * (t_s > 0.35) - 0.9 * (t_s > 0.53))
    model.Simulation(drive, controller).simulate(t_stop=DURATION_S)

    # The realized voltage is the mean of the two holds around each sample, so it is centred on it.
    seen, t_s = controller.data.fbk, controller.data.ref.t
    assert t_s[-1] > DURATION_S - 2 * SAMPLE_S, "motulator stopped early"
    currents_a, voltages_v = (np.transpose(complex2abc(x)) for x in (seen.i_ss, seen.u_ss))
    return np.column_stack([currents_a, voltages_v, seen.theta_m]).astype(np.float32)


if __name__ == "__main__":
    np.savez_compressed(STORE, **{name: _simulated(name) for name in MACHINES})
