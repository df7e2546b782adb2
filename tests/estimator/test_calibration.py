"""What `calibrate` learns from simulated drives, and what it refuses."""

import math
from dataclasses import replace

import pytest
from watched_drives import CHEAP, NOISY, ONSET_S, assert_no_fault, first_fault, states, steady

from turnwatch.estimator import Detector, InputError, SampleBlock, calibrate
from turnwatch.estimator.advice.power_flow import rated_torque_nm
from turnwatch.estimator.commissioning.excerpt import excerpt_of
from turnwatch.estimator.commissioning.portrait import compared
from turnwatch.hil.campaign.simulated import SimulatedPlan
from turnwatch.hil.drive import Deviations, Inverter, Motion
from turnwatch.hil.envelope import MACHINES, draw
from turnwatch.hil.faults import Short, Trouble
from turnwatch.hil.plant import simulate

TWO = replace(NOISY, currents=2, in_loop=False)  # a loop that is blind in one axis runs away


def learn(scenario, samples=None):
    samples = simulate(scenario).samples if samples is None else samples
    return calibrate(scenario.machine, [lambda: [samples]])


def watch_with(learned, scenario):
    return Detector(learned.machine, CHEAP, learned.calibration).process(simulate(scenario).samples)


@pytest.mark.parametrize("name", MACHINES)
def test_a_varied_drive_gives_the_machine(name):
    real = Deviations(resistance=1.3, inductance_d=0.8, inductance_q=0.8, flux=1.15)
    scenario = draw(name, 14, duration_s=3.0, manoeuvre="ramps", temperature="nominal")
    learned, stated = learn(replace(scenario, deviations=real)), scenario.machine
    found = learned.machine
    assert found.resistance_ohm == pytest.approx(1.3 * stated.resistance_ohm, rel=0.05)
    assert found.inductance_q_h == pytest.approx(0.8 * stated.inductance_q_h, rel=0.03)
    assert found.flux_linkage_wb == pytest.approx(1.15 * stated.flux_linkage_wb, rel=0.01)
    offset_deg = -math.degrees(learned.calibration.angle_offset_rad)
    assert offset_deg == pytest.approx(scenario.sensors.encoder_offset_deg, abs=1.0)
    assert learned.calibration.dead_time_v == pytest.approx(0.003 * stated.bus_voltage_v, rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_the_resistance_of_a_saturating_machine_is_as_sure_as_it_claims(seed):
    scenario = draw("random", seed, duration_s=4.0, manoeuvre="ramps", temperature="measured")
    rated_nm = rated_torque_nm(scenario.machine)
    loads = tuple((0.25 * n, rated_nm * (0.3, 0.9, -0.6)[n % 3]) for n in range(17))
    learned = learn(replace(scenario, motion=replace(scenario.motion, torque_nm=loads)))
    true_ohm = scenario.machine.resistance_ohm * scenario.deviations.resistance
    std = learned.calibration.resistance_std
    assert std < 0.067  # what the tracker allows a nameplate
    assert learned.machine.resistance_ohm == pytest.approx(true_ohm, rel=3 * std)


@pytest.mark.parametrize("case", ["short-6", "short-11"])
def test_the_d_flux_that_the_q_current_takes_is_no_d_inductance(case):
    """Both machines saturate, and their small d current follows the torque."""
    scenario = SimulatedPlan({"random": "random"}, seed=8526).commissioning(case)
    true_h = scenario.machine.inductance_d_h * scenario.deviations.inductance_d
    assert learn(scenario).machine.inductance_d_h == pytest.approx(true_h, rel=0.15)


def test_an_angle_that_one_load_cannot_tell_from_saturation_stays_in_doubt():
    plan = SimulatedPlan({"random": "random"}, seed=5173)
    one_load, driven = plan.commissioning("short-47"), plan.draw("short-47")[0]
    learned = learn(one_load)
    found = learned.calibration
    error_rad = found.angle_offset_rad + math.radians(one_load.sensors.encoder_offset_deg)
    assert "angle offset" in learned.unidentified
    assert abs(error_rad) < 3 * found.angle_offset_std_rad
    assert "fault" not in states(watch_with(learned, replace(driven, duration_s=1.0, shorts=())))


@pytest.mark.parametrize(
    ("seed", "case"),
    [
        pytest.param(2748, "healthy-95", id="two-sensors"),
        pytest.param(6619, "healthy-308", id="saturated"),
        pytest.param(8526, "defect-235", id="hall-sensors"),
    ],
)
def test_a_drive_that_is_calibrated_at_one_load_is_healthy_at_another(seed, case):
    """Hall sensors make one load look like many."""
    plan = SimulatedPlan({"random": "random"}, seed=seed)
    learned = learn(plan.commissioning(case))
    assert learned.calibration.flux_weights is None
    driven = replace(plan.draw(case)[0], duration_s=1.0)
    estimates = watch_with(learned, driven)
    assert_no_fault(estimates)
    assert estimates[-1].state == "healthy"


def at_its_first_load(scenario):
    motion = replace(scenario.motion, torque_nm=scenario.motion.torque_nm[:1])
    return replace(scenario, motion=motion, duration_s=2.0)


def test_saturation_at_one_load_is_not_stored_as_weak_magnets():
    plan = SimulatedPlan({"random": "random"}, seed=1)
    driven = replace(plan.draw("healthy-97")[0], duration_s=1.0)
    learned = learn(at_its_first_load(plan.commissioning("healthy-97")))
    true_wb = driven.machine.flux_linkage_wb * driven.deviations.flux
    assert learned.machine.flux_linkage_wb == pytest.approx(true_wb, rel=0.15)
    assert watch_with(learned, driven)[-1].state == "healthy"


@pytest.mark.parametrize("case", ["healthy-34", "healthy-64"])
def test_unequal_sensors_that_are_calibrated_at_one_load_are_no_short_at_another(case):
    """Saturation makes one load show their unbalance as another kind."""
    plan = SimulatedPlan({"random": "random"}, seed=2512)
    varied, driven = plan.commissioning(case), plan.draw(case)[0]
    sensors = replace(driven.sensors, currents=2, current_gains=(1.012, 0.99, 1))
    learned = learn(at_its_first_load(replace(varied, sensors=sensors)))
    driven = replace(driven, sensors=sensors, duration_s=1.0)
    assert_no_fault(watch_with(learned, driven))


def test_it_finds_a_commands_lead_and_a_sensors_errors():
    scenario = draw("thesis", 14, duration_s=3.0, manoeuvre="ramps", sample_rate_hz=10e3)
    sensors = replace(
        NOISY, voltage="raw_command", current_gains=(1.008, 1, 1), current_offsets=(0.004, 0, 0)
    )
    found = learn(replace(scenario, sensors=sensors, inverter=Inverter())).calibration
    assert abs(found.voltage_delay_s) == pytest.approx(1e-4, rel=0.2)
    assert found.current_sum_gain == pytest.approx((0.008, 0), abs=0.001)
    assert found.current_sum_offset_a == pytest.approx(0.2, rel=0.1)
    assert found.current_noise_a == pytest.approx(0.15, rel=0.4)


@pytest.mark.parametrize("name", ["thesis", "interior-magnet"])
def test_it_finds_how_late_a_current_is_read(name):
    """Of two sensors, one that is late by t adds a negative sequence of t / √3 times the slope."""
    machine = steady(name).machine
    rpm, amperes = machine.rated_speed_rpm, machine.rated_current_a
    motion = Motion(
        speed_rpm=((0.4, 0.2 * rpm), (0.7, 0.95 * rpm)),
        current_q_a=((0.9, 0.8 * amperes), (0.9, -0.3 * amperes)),
    )
    late, sensors = Trouble("current_skew", size=20), replace(NOISY, currents=2)
    scenario = steady(name, motion=motion, duration_s=1.2, sensors=sensors, troubles=(late,))
    learned = learn(scenario)
    skew_s = math.hypot(*learned.calibration.current_skew_s[:2])
    assert skew_s == pytest.approx(20e-6 / math.sqrt(3), rel=0.15)
    assert_no_fault(watch_with(learned, replace(scenario, seed=1)))


def test_one_operating_point_says_what_it_could_not_identify():
    scenario = steady("interior-magnet", deviations=Deviations(resistance=1.3))
    learned = learn(scenario)
    assert {"resistance", "d-axis inductance"} <= learned.unidentified.keys()
    assert learned.calibration.flux_weights is None
    assert learned.machine.resistance_ohm == pytest.approx(scenario.machine.resistance_ohm, 1e-3)


@pytest.mark.parametrize("name", MACHINES)
def test_a_calibrated_asymmetric_machine_shows_a_short_of_two_in_a_thousand(name):
    scenario = steady(name, duration_s=1.0, deviations=Deviations(flux_by_phase=(1.003, 1, 1)))
    learned = learn(scenario)
    shorted = replace(scenario, seed=1, shorts=(Short(0.002, "b", start_s=0.8),))
    estimates = watch_with(learned, shorted)
    assert 0.8 < first_fault(estimates).t < 0.9 and estimates[-1].phase == "b"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shorts": (Short(0.01, start_s=ONSET_S),)}, "looks faulty: a short in phase a"),
        ({"shorts": (Short(0.05, start_s=ONSET_S, end_s=ONSET_S + 0.07),)}, "looks faulty"),
        ({"shorts": (Short(0.01, "c"),)}, "looks faulty: a short in phase c"),
        ({"troubles": (Trouble("open_phase"),)}, "carries no current"),
        (
            {"troubles": (Trouble("sensor_stuck", start_s=0.1),), "sensors": TWO},
            "its sensor is stuck",
        ),
        ({"duration_s": 0.1}, "at least 0.15 s"),
        ({"speed": 0.0}, "turning machine"),
    ],
)
def test_unfit_data_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        learn(steady("thesis", **change))


@pytest.mark.parametrize(
    ("trouble", "reason", "from_s", "to_s"),
    [
        (Trouble("sensor_stuck", start_s=0.3), "sensor_fault", 0.3, 1.0),
        (Trouble("encoder_slip", size=15, start_s=0.7), "encoder_slip", 0.7, 1.0),
        (Trouble("encoder_slip", size=15, start_s=0.25), "encoder_slip", 0.0, 0.25),
    ],
)
def test_what_a_failed_sensor_spoils_is_left_out_and_named(trouble, reason, from_s, to_s):
    sensors = TWO if trouble.kind == "sensor_stuck" else NOISY
    scenario = steady("thesis", duration_s=1.0, sensors=sensors, troubles=(trouble,))
    learned = learn(scenario)
    (stretch,) = learned.left_out
    assert stretch.reason == reason
    assert (stretch.from_s, stretch.to_s) == pytest.approx((from_s, to_s), abs=0.08)
    slipped_deg = 15 * (to_s < 0.5)
    assert abs(math.degrees(learned.calibration.angle_offset_rad)) == pytest.approx(
        slipped_deg, abs=1.5
    )
    sound = replace(scenario, troubles=(replace(trouble, start_s=0.0),) * bool(slipped_deg))
    assert states(watch_with(learned, sound)[4:]) == {"healthy"}


@pytest.mark.parametrize(
    ("case", "reason"), [("defect-64", "encoder_slip"), ("defect-86", "inverter_off")]
)
def test_the_edge_of_a_stretch_that_is_left_out_is_no_cause_to_refuse(case, reason):
    """One encoder starts so far off that it looks miswired, and one coast ends unnamed."""
    scenario = SimulatedPlan({"random": "random"}, seed=2748).commissioning(case)
    learned = learn(scenario)
    assert reason in {stretch.reason for stretch in learned.left_out}
    true_wb = scenario.machine.flux_linkage_wb * scenario.deviations.flux
    assert learned.machine.flux_linkage_wb == pytest.approx(true_wb, rel=0.1)


def test_with_one_of_three_sensors_stuck_the_other_two_give_the_machine():
    sound = steady("thesis", sensors=replace(NOISY, in_loop=False))
    learned = learn(replace(sound, troubles=(Trouble("sensor_stuck", start_s=0.1),)))
    assert learned.machine.flux_linkage_wb == pytest.approx(sound.machine.flux_linkage_wb, 0.02)
    assert states(watch_with(learned, sound)[4:]) == {"healthy"}


def test_a_wrong_mapping_is_refused_with_the_advice():
    scenario = steady("thesis")
    good = simulate(scenario).samples
    wrong = SampleBlock.from_arrays(good.t_s, -good.currents_a, good.voltages_v, good.theta_rad)
    with pytest.raises(InputError, match="sign looks reversed"):
        learn(scenario, wrong)


def test_a_stretch_with_the_gates_off_is_left_out_and_named():
    sensors = replace(NOISY, voltage="commanded", voltage_when_off="zero")
    off = Trouble("gates_off", start_s=0.5, end_s=0.8)
    scenario = steady("thesis", duration_s=1.4, sensors=sensors, troubles=(off,))
    learned = learn(scenario)
    (stretch,) = learned.left_out
    assert stretch.reason == "inverter_off"
    assert (stretch.from_s, stretch.to_s) == pytest.approx((0.49, 0.8), abs=0.04)
    assert learned.machine.flux_linkage_wb == pytest.approx(scenario.machine.flux_linkage_wb, 0.02)


def test_an_accepted_unbalance_is_given_as_the_short_that_it_equals():
    unbalance = learn(steady("interior-magnet", shorts=(Short(0.003, "c"),))).unbalance
    assert unbalance.phase == "c" and unbalance.severity == pytest.approx(0.003, rel=0.2)


def test_the_portrait_shows_the_encoders_error_and_fits_the_voltages():
    scenario = steady("thesis", troubles=(Trouble("encoder_eccentric", size=0.5),))
    portrait = learn(scenario).portrait
    swing_deg = math.degrees(portrait.angle_error_rad.max() - portrait.angle_error_rad.min())
    assert swing_deg == pytest.approx(2 * 0.5 * scenario.machine.pole_pairs, rel=0.1)
    scenario = steady("thesis", deviations=Deviations(flux=1.1))
    samples = simulate(scenario).samples
    learned = learn(scenario, samples)
    excerpt = excerpt_of([samples], scenario.sample_rate_hz)
    fit = compared(learned.machine, learned.calibration, learned.portrait, excerpt)
    assert fit.needed_v == pytest.approx(fit.applied_v, rel=0.02)


def test_a_drive_too_noisy_to_rule_out_one_percent_gets_a_coarser_healthy():
    noisy = replace(NOISY, current_noise=0.01, voltage_noise=0.01)
    scenario = steady("servo", speed=0.15, sensors=noisy, duration_s=1.5)
    learned = learn(scenario)
    assert learned.healthy_below_severity in (0.02, 0.05, 0.1)
    settings = replace(CHEAP, healthy_below_severity=learned.healthy_below_severity)
    detector = Detector(learned.machine, settings, learned.calibration)
    assert detector.process(simulate(replace(scenario, seed=5)).samples)[-1].state == "healthy"
    assert learn(steady("servo")).healthy_below_severity is None


def test_an_angle_that_slips_and_is_restored_all_the_time_is_no_cause_to_refuse():
    scenario = SimulatedPlan({"random": "random"}, seed=101).commissioning("defect-37")
    assert scenario.has_trouble("lost_pulses_index")
    assert learn(replace(scenario, duration_s=1.5)).duration_s > 1
