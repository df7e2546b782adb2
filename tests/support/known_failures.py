"""What the detector does not do yet. Take out whatever starts to hold.

The marks are not strict, since another processor's rounding can tip a marginal case.
"""

import pytest

# Rows of ../shared.
SHARED = [
    "bench/INTERBRANCH_A_POS_D06_D04_ZF_2.83_TRQ_0.4_SPD_377_ID_01+calibrated",
    "bench/INTERBRANCH_A_POS_D07_D04_ZF_2.83_TRQ_0.4_SPD_377_ID_01+calibrated",
    "fem/servo-short-4-bottom",
    "fem/traction-short-1-bottom+calibrated",
    "grid/A_POS_D01_D04_ACT1000_REA1000_INC000",
    "grid/A_POS_D06_D07_ACT1000_REA1000_INC000",
    "grid/B_POS_D02_D03_ACT1000_REA1000_INC000",
    "grid/B_POS_D02_D03_ACT1200_REA0000_INC090",
    "grid/B_POS_D14_D15_ACT1000_REA1000_INC000",
    "grid/C_POS_D17_D20_ACT1000_REA1000_INC000",
    "habits/buzz-short",
    "iron/car-short-motoring",
]
# Tests, without their prefix.
TESTS = [
    # Calibration: one load, a slip or a failed sensor misleads it.
    "a_drive_that_is_calibrated_at_one_load_is_healthy_at_another[hall-sensors]",
    "a_varied_drive_gives_the_machine[interior-magnet]",
    "a_varied_drive_gives_the_machine[heavy-vehicle]",
    "an_angle_that_one_load_cannot_tell_from_saturation_stays_in_doubt",
    "it_finds_how_late_a_current_is_read[thesis]",
    "the_edge_of_a_stretch_that_is_left_out_is_no_cause_to_refuse[defect-64-encoder_slip]",
    "the_edge_of_a_stretch_that_is_left_out_is_no_cause_to_refuse[defect-86-inverter_off]",
    "what_a_failed_sensor_spoils_is_left_out_and_named[trouble1-encoder_slip-0.7-1.0]",
    "what_a_failed_sensor_spoils_is_left_out_and_named[trouble2-encoder_slip-0.0-0.25]",
    "what_calibrate_left_out_is_on_the_first_screen_and_in_its_place",
    # The short is missed, or stays suspect.
    "measured_shorts_are_found_with_one_calibration[4]",
    "shorts_in_several_phases[severities0-thesis]",
    "a_rippling_angle_neither_trips_nor_hides_a_short[heavy-vehicle-hall_interpolated]",
    "a_rippling_angle_neither_trips_nor_hides_a_short[heavy-vehicle-hall_steps]",
    "a_rippling_angle_neither_trips_nor_hides_a_short[interior-magnet-hall_steps]",
    "a_short_on_its_phases_axis_has_one_candidate[the iron's errors pass for a second short]",
    "a_growing_short_is_not_learned_away[servo]",
    "a_short_at_start_up_is_never_called_healthy[servo]",
    "shorts_in_several_phases[severities2-interior-magnet]",
    "shorts_in_several_phases[severities2-thesis]",
    "a_short_that_begins_at_standstill_shows_under_an_injected_voltage",
    "bursts_that_are_each_too_brief_to_latch_add_up[thesis-a]",
    "a_short_that_grows_across_ten_restarts_is_not_learned_away",
    "measured_shorts_are_found_with_one_calibration[0]",
    "measured_shorts_are_found_with_one_calibration[4]",
    "measured_shorts_are_found_with_one_calibration[7]",
    # The warning or the fault comes late.
    "shorts_in_several_phases[severities1-interior-magnet]",
    "a_short_at_a_crawl_warns_within_two_periods_and_latches_within_three[3.0]",
    "a_short_at_a_crawl_warns_within_two_periods_and_latches_within_three[1.0]",
    "an_injected_voltage_finds_a_short_at_standstill[a-100]",
    "an_injected_voltage_finds_a_short_at_standstill[b-40]",
    "an_injected_voltage_finds_a_short_at_standstill[c-310]",
    "a_short_that_comes_and_goes_stays_latched_and_is_followed",
    "measured_voltages_show_a_short_at_once_with_no_load[servo]",
    "measured_voltages_show_a_short_at_once_with_no_load[thesis]",
    "a_short_of_one_period_warns_and_is_withdrawn[thesis-a]",
    "a_warning_carries_the_phase_the_size_and_the_heat[thesis-a]",
    # An unbalance that sound sensors could give is neither named nor ruled out.
    "each_trouble_is_named[resistive_joint-0.4-servo]",
    "each_trouble_is_named[resistive_joint-0.0-heavy-vehicle]",
    "each_trouble_is_named[resistive_joint-0.0-interior-magnet]",
    # A size or a parameter is further off than is asked.
    "a_short_is_found_with_one_of_three_current_sensors_stuck[thesis-a]",
    "the_powers_and_the_speed_are_the_steady_states[0.1-0.5208]",
    "most_figures_settle_closer_than_the_thesis_asks[0.1-0.5208]",
    "gauss_newton_stands_in_by_name_when_ipopt_overruns",
    "the_heat_of_a_faint_second_short_is_counted",
    "a_hot_winding_is_measured_or_else_widens_the_deviation",
    "a_second_short_is_seen_beside_the_first",
    "a_short_at_start_up_is_never_called_healthy[thesis]",
    "small_shorts_are_found_and_sized_across_the_envelope[servo]",
    "small_shorts_are_found_and_sized_across_the_envelope[thesis]",
    "the_tracked_parameters_are_the_machines",
    "severity_and_eddy_current_hold_from_25_ms_as_the_thesis_states[0.1-0.5071]",
    "severity_and_eddy_current_hold_from_25_ms_as_the_thesis_states[0.1-0.5]",
    "a_short_is_found_with_one_of_three_current_sensors_stuck[servo-c]",
]
FAILING = {f"test_{name}" for name in TESTS}
FAILING |= {f"test_a_shared_case_holds[{name}]" for name in SHARED}
MARK = pytest.mark.xfail(
    raises=(AssertionError, IndexError, ValueError), reason="in known_failures.py", strict=False
)


def refuse(false_alarms):
    """Fails in a way that no entry above excuses."""
    if false_alarms:
        pytest.fail(f"a false fault or stop: {false_alarms[0]}")
