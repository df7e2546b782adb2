"""`turnwatch screen`, on simulated units whose truth is known."""

import csv
import json
import os
import re
import shlex
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import fleets
import numpy as np
import pytest
from daemons import write_config
from fed_drives import HEALTHY, WARNING, fed_drive
from pages import browser, first_screens, page  # noqa: F401

from turnwatch.hil.faults import Short
from turnwatch.service.batch import judging
from turnwatch.service.batch.ledger import code_digest
from turnwatch.service.cli import main
from turnwatch.service.config import load_config, save_config
from turnwatch.service.daemon.events import new_event
from turnwatch.service.daemon.storage.journal import Journal
from turnwatch.service.daemon.summaries import DRAFT_S, PERIOD_S
from turnwatch.service.screening.batch import in_order_of_time
from turnwatch.service.screening.plan import ScreenPlan
from turnwatch.service.screening.row import Row
from turnwatch.service.screening.trend import growth_in, trend_words

MANUAL = (Path(__file__).parents[2] / "docs/screen.md").read_text()


@pytest.fixture(scope="module")
def type_config():
    return fleets.calibrated(fleets.unit(np.random.default_rng(0)))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def screened(capsys, *words):
    status = main(["screen", *words, "--json"])
    printed = capsys.readouterr()
    return status, [json.loads(line) for line in printed.out.splitlines()], printed.err


def follow_manual(capsys, number, *options):
    block = re.findall(r"```console\n(.*?)```", MANUAL, re.S)[number]
    for command, shown in re.findall(r"^\$ turnwatch (.*)\n((?:[^$].*\n)*)", block, re.M):
        status, printed = main([*shlex.split(command), *options]), capsys.readouterr().out
        pattern = ".*".join(map(re.escape, re.split(r"\s*\.\.\.\s*", shown.strip())))
        assert re.search(pattern, printed, re.S), printed
    return status


def test_the_manuals_batch(capsys):
    assert follow_manual(capsys, 0) == 3
    worst, sound = csv.DictReader(Path("rows.csv").read_text("utf-8-sig").splitlines())
    assert float(worst["severity"]) == pytest.approx(0.05, rel=0.2)
    assert float(worst["alarm_s"]) >= 0.5 and float(worst["fault_power_w"]) > 0
    assert sound["severity"] == "" and 0 < float(sound["detectable_severity"]) < 0.05
    assert [name for name in worst if f"`{name}`" not in MANUAL] == []
    assert list(Path("state-home/turnwatch-screen").iterdir()) == []


def test_one_calibration_serves_forty_units(type_config, capsys):
    save_config(type_config, "type.toml")
    Path("batch").mkdir()
    random, truth = np.random.default_rng(1), {}
    for number in range(40):
        phase = "abc"[number % 3] if number < 12 else None
        shorts = (Short(severity=0.01, phase=phase),) if phase else ()
        fleets.save(fleets.unit(random, shorts), f"batch/{number}.npz")
        truth[f"batch/{number}.npz"] = ("fault" if phase else "healthy", phase)
    status, rows, _ = screened(capsys, "batch", "--config", "type.toml", "--jobs", "1")
    assert {row["file"]: (row["state"], row["phase"]) for row in rows} == truth
    assert status == 3 and [row["state"] for row in rows[:12]] == ["fault"] * 12


def test_a_sensor_that_is_far_off_is_still_reported(type_config):
    unit = fleets.unit(np.random.default_rng(2))
    sensors = replace(unit.sensors, current_gains=(1, 1.06, 1))
    fleets.save(replace(unit, sensors=sensors), "unit.npz")
    row = ScreenPlan(type_config, Path.cwd()).judge("unit.npz")
    assert (row.state, row.reason) == ("suspect", "sensor_fault")


def test_a_wearing_contact_is_flagged_while_its_logs_do_not_trip(type_config, capsys):
    save_config(type_config, "type.toml")
    Path("weeks").mkdir()
    random = np.random.default_rng(3)
    for week, scenario in enumerate(fleets.history(random, fleets.unit(random), "b")):
        fleets.save(scenario, f"weeks/week{week}.npz")
    assert follow_manual(capsys, 1, "--out", "rows.jsonl", "--jobs", "1") == 3
    rows = map(json.loads, Path("rows.jsonl").read_text().splitlines())
    weeks = {int(re.search(r"\d+", row["file"])[0]): row for row in rows}
    flagged = min(week for week, row in weeks.items() if row["growing_phase"] == "b")
    tripped = min(week for week, row in weeks.items() if row["state"] == "fault")
    assert fleets.WEAR_FROM_LOG < flagged < tripped


def test_bad_files_get_rows_and_kept_rows_are_not_judged_again(capsys):
    os.mkdir("logs")
    main(["simulate", "thesis", "--severity", "0", "--duration", "0.3", "--out", "logs/good.csv"])
    Path("logs/empty.csv").touch()
    words = "logs", "=gone.csv", "--config", "thesis", "--keep", "kept", "--out", "logs/rows.csv"
    status, rows, _ = screened(capsys, *words, "--jobs", "1")
    assert status == 2
    assert [(row["file"], row["state"], row["detail"]) for row in rows] == [
        ("logs/empty.csv", "unreadable", "the file is empty"),
        ("=gone.csv", "unreadable", "No such file or directory"),
        ("logs/good.csv", "healthy", None),
    ]
    assert "\n'=gone.csv,unreadable," in Path("logs/rows.csv").read_text()
    assert screened(capsys, *words) == (2, rows, "resuming: 1 of 3 cases are done\n")


def test_an_interrupted_run_resumes_with_the_same_command(capsys, monkeypatch):
    main(["simulate", "thesis", "--severity", "0", "--duration", "0.2", "--out", "0.csv"])
    shutil.copy("0.csv", "1.csv")
    words, judged = ["0.csv", "1.csv", "--config", "thesis"], []

    def one_then_ctrl_c(plan, cases, jobs):
        judged.append(cases[0])
        yield plan.judge(cases[0])
        if cases[1:]:
            raise KeyboardInterrupt

    monkeypatch.setattr(judging, "judge_locally", one_then_ctrl_c)
    assert screened(capsys, *words)[:2] == (130, [])
    status, rows, said = screened(capsys, *words)
    assert (status, len(rows), said) == (0, 2, "resuming: 1 of 2 cases are done\n")
    assert judged == ["0.csv", "1.csv"] and not any(Path("state-home/turnwatch-screen").iterdir())


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("mine", "not a file of results"),
        ('{"turnwatch_campaign": 2}', "a newer format"),
        ('{"turnwatch_campaign": 1, "code": "old"}', "another version"),
        (json.dumps({"turnwatch_campaign": 1, "code": code_digest()}), "other settings"),
    ],
    ids=["foreign", "format", "version", "settings"],
)
def test_a_folder_that_cannot_keep_the_rows_is_refused_in_screens_own_words(head, cause, capsys):
    os.mkdir("kept")
    Path("kept/cases.jsonl").write_text(head + "\n")
    status, _, said = screened(capsys, "log.csv", "--config", "thesis", "--keep", "kept")
    assert status == 2 and cause in said and "--keep" in said and "campaign" not in said


def test_the_manuals_trend_from_a_journal(capsys):
    """Hours of one run, a stop, and a run that ends with its power."""
    config = load_config(write_config(Path("drive.toml")))
    sizes = [1e-4] * 8 + [3e-4, 4e-4, 5e-4]
    for run_id, hours in (("stopped", sizes[:-1]), ("cut", sizes[-1:])):
        with fed_drive(config, run_id) as fed:
            for size in hours:
                fed.wait(PERIOD_S)
                sound = replace(HEALTHY, severity_by_phase=(0, size, 0), severity_std=1e-4)
                for estimate in (sound, WARNING, sound):
                    fed.feed(estimate)
                fed.wait(DRAFT_S + 1)
            if run_id == "stopped":
                fed.drive.stop(fed.now_s)
    assert follow_manual(capsys, 2) == 4
    shutil.copy("state/events.sqlite3", "truck.sqlite3")
    _, rows, _ = screened(capsys, "truck.sqlite3", "--config", "drive.toml", "--trend")
    assert [row["fitted_b"] for row in rows] == pytest.approx(sizes)
    assert [row["growing_phase"] for row in rows] == [None] * 9 + ["b"] * 2
    assert {(r["fitted_std"], r["warnings"], r["withdrawn_warnings"]) for r in rows} == {
        (1e-4, 1, 1)
    }
    with fed_drive(config, "new motor") as fed:
        fed.feed(HEALTHY)
        fed.drive.clear(fed.now_s, forget=True)
    status, _, said = screened(capsys, "state", "--config", "drive.toml", "--trend")
    assert status == 2 and "has no summaries of drive main" in said


@pytest.mark.parametrize(
    ("event", "words", "cause"),
    [
        ({"kind": "start"}, [], "the daemon writes them"),
        ({"drive": "rear"}, [], "only of rear"),
        ({"summary": {"state": "fine"}}, [], "a summary is damaged"),
        ({"summary": None}, [], "a summary is damaged"),
        ({}, ["log.csv"], "with no other path"),
        ({}, ["--order", "name"], "not for a journal"),
    ],
)
def test_a_journal_that_gives_no_history_says_why(event, words, cause, capsys):
    usual = new_event("main", "run", 1, "summary", "") | {"summary": {"state": "healthy"}}
    with closing(Journal(Path(), 10)) as journal:
        journal.append(usual | event)
    status, _, said = screened(capsys, ".", *words, "--config", "thesis", "--trend")
    assert status == 2 and cause in said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "rows.xlsx"], "must end in .csv or .jsonl"),
        (["--out", "log.csv"], "holds something else"),
        (["--report", "nowhere/page.html"], "no such folder"),
        (["--order", "name"], "needs --trend"),
        (["--keep", "."], "give --keep a new or empty folder"),
    ],
)
def test_bad_options_are_refused_and_no_log_is_overwritten(words, cause, capsys):
    Path("log.csv").write_text("t,ia\n")
    assert main(["screen", ".", "--config", "thesis", *words]) == 2
    assert cause in capsys.readouterr().err and Path("log.csv").read_text() == "t,ia\n"


def history_of(sizes):
    return [
        Row(f"<b>{n}", "healthy", fitted_a=0, fitted_b=0, fitted_c=1e-4 * size, fitted_std=1e-4)
        for n, size in enumerate(sizes)
    ]


@pytest.mark.parametrize(
    ("sizes", "since"),
    [
        ([1] * 8 + [3] * 30, "<b>9"),  # a step that lasts never becomes the baseline
        ([1] * 8 + [9, 1, 1, 9], None),
        ([1] * 8 + [3, 3, 1, 1], None),
        ([5] * 20, None),
        ([1, 4] * 5 + [6, 6], None),
        (np.linspace(1, 1.9, 30), None),
    ],
)
def test_growth_must_last_and_pass_both_doubt_and_scatter(sizes, since):
    growth = growth_in(history_of(sizes))
    assert (growth and (growth.phase, growth.since)) == (since and ("c", since))


def test_too_few_logs_are_not_called_steady():
    history = [*history_of([1, 1, 5, 9, 20]), Row("empty", "unreadable")]
    assert "there are 5" in trend_words(history, growth_in(history))


def test_logs_are_ordered_by_number_or_by_time():
    rows = [Row(name, "healthy") for name in ("week10", "week9", "week100")]
    for time_s, row in enumerate(rows):
        Path(row.file).touch()
        os.utime(row.file, (time_s, time_s))
    assert in_order_of_time(rows, "name") == [rows[1], rows[0], rows[2]]
    assert in_order_of_time(rows[::-1], "modified") == rows


@pytest.mark.parametrize("has_trend", [True, False])
def test_the_page_plots_the_trend_and_keeps_names_as_text(page, has_trend):  # noqa: F811
    from turnwatch.service.reports.screening import write_screening_report

    rows = history_of([1] * 8 + [3, 4, 5])
    history = rows if has_trend else []
    write_screening_report(Path("page.html"), "type.toml", rows, history, growth_in(history))
    page.goto(Path("page.html").absolute().as_uri())
    assert page.locator("#charts path.band").count() == has_trend
    for selector, words in (("#charts", "by log, at least"), ("#summary", "to at least 0.050 %")):
        assert (words in page.inner_text(selector)) == has_trend
    assert "<b>10" in page.inner_text("#recordings") and page.errors == []
    assert [("Growing in phase c" in text) for text in first_screens(page)] == [has_trend] * 3
