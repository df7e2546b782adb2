"""What `make test` leaves to `make test-long`, so that it ends within five minutes."""

from collections import Counter

# Tests, without their prefix.
WHOLE = [
    "a_change_of_the_carrier_is_no_fault",
    "a_hung_process_is_replaced_and_outlives_no_parent",
    "a_killed_daemon_leaves_the_vehicle_crawling_and_no_process_behind",
    "a_short_that_grows_across_ten_restarts_is_not_learned_away",
    "a_wearing_contact_is_flagged_while_its_logs_do_not_trip",
    "an_idle_chain_beside_fast_poles_is_found_under_a_strong_mixing",
    "campaign",
    "commissioning_and_going_live_print_what_the_pages_show",
    "dask_gives_equal_results",
    "demo_shows_health_the_short_the_alarm_and_the_truth_and_tidies_up",
    "init_says_where_an_angle_shifts_and_takes_its_own_advice",
    "it_drives_the_users_own_daemon_and_supervisor",
    "it_outlasts_every_kill_but_not_a_forget",
    "large_shorts_are_found",
    "limping_holds_the_hot_spot_once_it_has_settled_and_the_estimate_follows",
    "loss_and_outage_reach_a_supervisor_that_holds_the_daemons_key",
    "no_eigenvalue_or_plane_on_a_fine_grid_does_better",
    "no_kill_lifts_a_stop_and_only_time_or_forget_cools",
    "one_calibration_serves_forty_units",
    "one_drives_trouble_does_not_touch_the_other",
    "overload_is_announced_and_the_backlog_is_bounded",
    "random_generalized_observers",
    "the_manuals_example_takes_a_short_to_a_subscriber",
    "the_page_of_a_fit_in_a_browser",
    "what_compile_stores_is_all_that_the_daemon_will_need",
    "workers_share_its_memory_and_come_back_when_it_dies_or_hangs",
]
AFTER_THEIR_FIRST_CASE = [
    "a_calibrated_asymmetric_machine_shows_a_short_of_two_in_a_thousand",
    "a_chain_of_index_3_beside_fast_poles_is_tracked",
    "a_config_that_is_written_keeps_the_dbc",
    "a_defect_is_no_short_on_random_machines",
    "a_drawn_defect_shows_survives_a_file_and_does_not_depend_on_the_steps",
    "a_drive_from_the_envelope",
    "a_drive_that_is_calibrated_at_one_load_is_healthy_at_another",
    "a_full_disk_and_a_torn_cache_cost_only_a_compile",
    "a_growing_short_is_not_learned_away",
    "a_healthy_drive_is_called_healthy_across_the_envelope",
    "a_measured_short_warns_and_then_trips_in_its_phase",
    "a_megahertz_capture_of_switched_voltage_gives_the_same_verdict",
    "a_miswired_random_machine_is_found",
    "a_reader_that_leaves_does_not_cost_the_report",
    "a_report_with_no_verdict_says_so",
    "a_rippling_angle_neither_trips_nor_hides_a_short",
    "a_shipped_scenario_meets_its_expectations",
    "a_signal_to_the_whole_group_ends_it_cleanly",
    "a_sound_log_is_green_on_its_own_time_axis",
    "a_varied_drive_gives_the_machine",
    "an_ended_campaign_leaves_no_worker_and_resumes",
    "an_example_prints_its_result_and_draws_it",
    "bad_options_are_one_line",
    "bursts_that_are_each_too_brief_to_latch_add_up",
    "charts_are_titled_as_bounds_unless_the_contact_is_stated",
    "clipped_voltages_are_not_green",
    "clipping_that_one_operating_point_takes_in_is_not_green",
    "configs_load_and_the_calibration_is_used",
    "drives_stay_under_control_and_shorts_start_where_they_can_be_seen",
    "each_form_gives_the_same_verdict",
    "every_sample_zooms_a_button_resets_and_a_touch_reads",
    "it_finds_how_late_a_current_is_read",
    "it_waits_for_the_ecu_and_checks_it_again_after_each_restart",
    "measured_shorts_are_found_with_one_calibration",
    "no_line_shows_a_short_before_it_began",
    "one_short_in_every_format_gives_the_same_verdict",
    "random_systems_in_any_units_are_tracked",
    "ripple_is_no_change_of_load",
    "small_shorts_are_found_and_sized_across_the_envelope",
    "the_d_flux_that_the_q_current_takes_is_no_d_inductance",
    "the_daemon_sends_the_shorts_own_limits_next",
    "the_edge_of_a_stretch_that_is_left_out_is_no_cause_to_refuse",
    "the_embedded_observer_finds_three_modes",
    "the_hot_spot_stays_under_its_limit",
    "the_log_alone_gives_a_config_that_undoes_its_mistakes",
    "the_page_plots_the_trend_and_keeps_names_as_text",
    "the_report_in_a_browser",
    "the_resistance_of_a_saturating_machine_is_as_sure_as_it_claims",
    "the_warning_and_the_fault_come_in_time",
    "unequal_sensors_that_are_calibrated_at_one_load_are_no_short_at_another",
    "unfit_data_is_refused",
    "what_a_failed_sensor_spoils_is_left_out_and_named",
]
_SHARED_ROWS = 6  # of which one is run


def long_ones(items):
    seen = Counter()
    for item in items:
        name = item.originalname.removeprefix("test_")
        number = seen[item.path, name]
        seen[item.path, name] += 1
        is_further_row = name == "a_shared_case_holds" and number % _SHARED_ROWS
        if name in WHOLE or (number and name in AFTER_THEIR_FIRST_CASE) or is_further_row:
            yield item
