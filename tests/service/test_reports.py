import http.client
import re
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
from daemons import TURNWATCH
from hypothesis import given
from hypothesis import strategies as st
from pages import DESKTOP, PHONE, first_screens, poppler, printed_text

from turnwatch.estimator import Estimate, InputError, SampleBlock
from turnwatch.service.cli import main
from turnwatch.service.config import load_config
from turnwatch.service.reports.live import serve_live
from turnwatch.service.reports.recording import RecordingReport
from turnwatch.service.reports.trace import Trace
from turnwatch.service.status import StatusMaker

CONFIG = load_config("thesis")
MARKUP = "</script><img src=x onerror=alert(1)> & é"


def estimate(t_s, shorted):
    size = {"severity": 0.02 * shorted, "severity_std": 0.001, "eddy_current_a": 675.0 * shorted}
    power = {"fault_power_w": 624.0 * shorted, "inverter_power_w": 6496.0}
    state, phase = ("fault", "b") if shorted else ("healthy", None)
    return Estimate(t_s, state, phase=phase, detail=MARKUP, **size, **power)


def filled(seconds, start_s=0.0):
    report, maker = RecordingReport(MARKUP, CONFIG), StatusMaker(CONFIG)
    for second in range(seconds):
        t_s = start_s + second + np.arange(10_000) / 1e4
        currents_a = 50 * np.cos(293 * t_s[:, None] - [0, 2.094, 4.189])
        report.add_samples(SampleBlock.from_arrays(t_s, currents_a, 0))
        report.add_series("truth", t_s, {"severity": 0.02 * (second >= 1)})
        for at_s in t_s[::250]:
            report.add_status(maker.message(estimate(at_s, second >= 1)))
    return report


@given(st.lists(st.integers(0, 5000), min_size=1, max_size=6), st.floats(0, 1))
def test_a_trace_keeps_its_peak_however_it_is_fed(lengths, where):
    count = sum(lengths) + 1
    rows = np.column_stack([np.arange(count), np.sin(np.arange(count))])
    rows[int(where * (count - 1)), 1] = 99
    whole, pieces = Trace(["x"]), Trace(["x"])
    whole.add(rows)
    for piece in np.split(rows, np.cumsum(lengths)):
        pieces.add(piece)
    result = pieces.to_json()
    assert result == whole.to_json()
    assert len(result["t"]) <= 1600
    assert max(result["columns"]["x"][1]) == 99


def test_a_long_restless_recording_makes_a_small_file(tmp_path):
    report = filled(100)
    for index in range(5000):
        report.add_status({"t": 100.0 + index, "state": "fault", "reason": f"r{index % 2}"})
    report.write(tmp_path / "long.html")
    html = (tmp_path / "long.html").read_text()
    assert len(html) < 700_000
    assert "events left out" in html


def test_the_page_of_a_fit_in_a_browser(page, tmp_path):
    log, report = tmp_path / "<img src=x>.csv", tmp_path / "fit.html"
    assert main(["simulate", "demo", "--out", str(log)]) == 0
    assert main(["init", str(log), "--pole-pairs", "4", "--report", str(report)]) == 0
    page.goto(report.as_uri())
    assert page.inner_text("h1").startswith("The fit is rough: it leaves")
    assert page.inner_text("#subject") == log.name and page.locator("img").count() == 0
    assert page.locator("svg[aria-label='q voltage'] path.dashed").bounding_box()["width"] > 300
    assert "flux_linkage_wb" in page.inner_text("#config") and page.errors == []


@pytest.mark.parametrize("start_s", [0.0, 1.7e9])
def test_the_report_in_a_browser(page, tmp_path, start_s):
    filled(2, start_s).write(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("body").startswith("Fault: inter-turn short in phase b")
    assert page.inner_text("#subject") == MARKUP
    assert page.locator("img").count() == 0
    assert "2.00 ± 0.10 %" in page.inner_text("#readings")
    assert page.locator("#events tbody tr").count() == 2
    titles = [svg.get_attribute("aria-label") for svg in page.locator("figure > svg:visible").all()]
    wanted = ["Phase currents", "Phase currents round the first trip", "Severity", "Eddy current"]
    assert titles[1:7] == [*wanted, "Fault power", "Power"]

    severity = page.locator("svg[aria-label=Severity]")
    for style in ("solid", "dashed", "band"):
        assert severity.locator(f"path.{style}").bounding_box()["height"] > 80
    box = severity.bounding_box()
    middle = box["y"] + 80
    page.mouse.move(box["x"] + 0.7 * box["width"], middle)
    assert "estimate 2 · truth 2" in page.inner_text(".reading:not(:empty)")
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], middle)
    page.mouse.up()
    assert "1.0 s" not in severity.text_content()
    page.mouse.dblclick(box["x"] + 200, middle)
    assert "1.0 s" in severity.text_content()

    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert (page.errors, len(page.requests)) == ([], 1)


@pytest.mark.parametrize("contact_ohm", [0.0, 0.01])
def test_charts_are_titled_as_bounds_unless_the_contact_is_stated(page, tmp_path, contact_ohm):
    config = replace(CONFIG, machine=replace(CONFIG.machine, contact_resistance_ohm=contact_ohm))
    report, status = RecordingReport("run", config), StatusMaker(config).message(estimate(1.0, 1))
    report.add_status(status)
    report.write(tmp_path / "report.html")
    with serve_live(0) as live, repeating(live, status):
        for url in ((tmp_path / "report.html").as_uri(), live.url):
            page.goto(url)
            page.wait_for_selector("h2:has-text('Eddy current')")
            titles = " ".join(page.locator("h2").all_inner_texts())
            bounds = ["Severity, at least" in titles, "Eddy current, at most" in titles]
            assert bounds == [not contact_ohm] * 2


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_report_with_no_verdict_says_so(page, tmp_path, count):
    report = RecordingReport("idle", CONFIG)
    for index in range(count):
        report.add_status({"t": float(index), "state": "unknown", "reason": "low_speed"})
    report.write(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == ("Unknown: low speed" if count else "Unknown")
    assert page.errors == []


def test_analyze_shows_a_simulated_recording_beside_its_truth(page, tmp_path):
    recording, report = str(tmp_path / "run.csv"), tmp_path / "run.html"
    assert main(["simulate", "thesis", "--out", recording]) == 0
    assert main(["analyze", recording, "--config", "thesis", "--report", str(report)]) == 3
    page.goto(report.as_uri())
    assert page.inner_text("h1") == "Fault: inter-turn short in phase a"
    truth = page.evaluate("pageData.sources.truth.columns.eddy_current_a[1].at(-1)")
    assert truth == pytest.approx(654.6, rel=0.01)
    assert page.locator("svg[aria-label='Eddy current'] path.dashed").is_visible()
    assert page.errors == []


SHORTS = """config = "thesis"
duration_s = 1.3
motion = {{speed_rpm = 700, current_q_a = 40}}
shorts = [{{phase = "a", severity = 0.03, start_s = 0.2}}, {{{}}}]
"""


@pytest.fixture
def told(page, tmp_path, monkeypatch, capsys):
    """The terminal's verdict and facts for a second entry of `SHORTS`. The page must have them."""
    monkeypatch.chdir(tmp_path)

    def run(second):
        (tmp_path / "two.toml").write_text(SHORTS.format(second))
        assert main(["simulate", "two.toml", "--out", "run.csv"]) == 0
        capsys.readouterr()
        assert main(["analyze", "run.csv", "--config", "thesis", "--report", "run.html"]) == 3
        verdict, *facts = capsys.readouterr().out.split("\n\n")[0].splitlines()
        places = verdict.removeprefix("FAULT: an inter-turn short ")
        facts = dict(map(str.strip, fact.split(":", 1)) for fact in facts)
        assert facts["advice"].startswith("stop") and "°C" in facts["peak hot spot"]
        page.set_viewport_size({"width": 1240, "height": 900})
        page.goto((tmp_path / "run.html").as_uri())
        assert len({tile.bounding_box()["y"] for tile in page.locator("dd").all()}) == 1
        for screen in first_screens(page):
            assert [text for text in (places, *facts.values()) if text not in screen] == []
        return places, facts

    return run


def severity_in(fact):
    return re.match(r"severity at least ([\d.]+)", fact)[1]


def test_the_terminal_and_the_first_screen_give_a_growing_short_at_its_largest(page, told):
    _, facts = told('phase = "a", severity = 0.2, start_s = 0.4, growth_s = 0.4, end_s = 1.0')
    largest, last = severity_in(facts["at its largest"]), severity_in(facts["at the end"])
    assert (float(largest), float(last)) == pytest.approx((20, 3), rel=0.1)
    assert f"{largest} ±" in page.inner_text("#readings") and "Stop" in page.inner_text("h1")


def test_the_terminal_and_the_first_screen_say_the_same(page, told):
    places, facts = told('phase = "b", severity = 0.2, start_s = 0.5')
    assert re.fullmatch(r"in phase a, found at 0\.2\d+ s; then in phase b, at 0\.5\d+ s", places)
    severity = severity_in(facts["at the end"])
    assert float(severity) == pytest.approx(20, rel=0.1)
    assert "phase a, then in phase b. Stop" in page.inner_text("h1")
    largest = severity_in(facts.get("at its largest", facts["at the end"]))
    assert f"{largest} ±" in page.inner_text("#readings")
    origin = page.inner_text("#origin")
    assert "emho, solved by ipopt" in origin and f"Turnwatch {version('turnwatch')}" in origin
    assert re.search(r"on \d{4}-\d\d-\d\d ", origin)


@pytest.mark.parametrize("words", [[], ["--json"]])
def test_a_reader_that_leaves_does_not_cost_the_report(tmp_path, words):
    run, report = tmp_path / "run.csv", tmp_path / "run.html"
    assert main(["simulate", "thesis", "--duration", "0.6", "--out", str(run)]) == 0
    command = [*TURNWATCH, "analyze", run, "--config", "thesis", "--method", "nominal-emho"]
    with subprocess.Popen(
        [*command, "--report", report, *words], stdout=subprocess.PIPE
    ) as analyze:
        analyze.stdout.close()
    assert analyze.returncode == 3 and "Method: nominal-emho." in report.read_text()


def drag(page, chart, start, end):
    """From one share of the chart's width to another."""
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 80)
    page.mouse.up()


def first_rise_s(page, style, span_s):
    """Zoomed to the span: the last time at which a line of the severity is drawn at zero."""
    page.evaluate("(span) => zoomTo(span)", span_s)
    path = page.locator(f"svg[aria-label=Severity] path.{style}")
    points = np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path.get_attribute("d")), float)
    left, _, width, _ = map(float, path.locator("..").get_attribute("viewBox").split())
    x, _ = points[: np.argmax(points[:, 1] < points[0, 1] - 5)][-1]
    return span_s[0] + (x - left) / width * np.ptp(span_s)


@pytest.mark.parametrize("seconds", [2, 50])
def test_no_line_shows_a_short_before_it_began(page, tmp_path, seconds):
    filled(seconds).write(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert first_rise_s(page, "dashed", [0.9, 1.1]) == pytest.approx(1.0, abs=3e-4)
    assert 1.0 - 3e-4 <= first_rise_s(page, "solid", [0.9, 1.1]) < 1.03


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_every_sample_zooms_a_button_resets_and_a_touch_reads(page, tmp_path, size):
    filled(2).write(tmp_path / "report.html")
    page.set_viewport_size(size)
    page.goto((tmp_path / "report.html").as_uri())
    close_up, reset = page.locator("svg[aria-label$='first trip']"), page.locator("#reset")
    before = close_up.text_content()
    assert not reset.is_visible()
    drag(page, close_up, 0.5, 0.6)
    ticks_s = np.array(re.findall(r"(\d\.\d{3}) s", close_up.text_content()), float)
    assert len(ticks_s) and np.abs(ticks_s - 1).max() < 0.02
    reset.click()
    assert close_up.text_content() == before and not reset.is_visible()
    severity = page.locator("svg[aria-label=Severity]")
    severity.tap(position={"x": 0.9 * severity.bounding_box()["width"], "y": 80})
    reading = page.locator(".reading:not(:empty)")
    assert reading.inner_text().endswith("estimate 2 · truth 2") and page.errors == []
    box = reading.bounding_box()
    assert box["x"] + box["width"] <= size["width"]


def test_the_events_keep_their_columns_on_a_phone_and_on_light_paper(page, tmp_path):
    report = filled(2)
    noted = replace(estimate(2.0, True), reason="no_data", detail="the last column " * 9 + "ends")
    report.add_status(StatusMaker(CONFIG).message(noted))
    report.write(tmp_path / "report.html")
    page.emulate_media(color_scheme="dark")
    page.goto((tmp_path / "report.html").as_uri())
    assert all(first_screens(page))
    cells = page.locator("#events tbody tr:last-child td")
    assert [cell.is_visible() for cell in cells.all()] == [True] * 5
    text = printed_text(page)
    assert [cell for cell in cells.all_inner_texts() if cell not in text] == []
    picture = poppler(page, "pdftoppm", "-gray", "-r", "20", "-f", "2", "-l", "2", "-")
    assert np.median(np.frombuffer(picture, np.uint8)) > 240


@contextmanager
def repeating(live, *messages):
    done = threading.Event()

    def publish():
        while not done.wait(0.02):
            for message in messages:
                live.publish(message)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_the_live_page_in_a_browser(page):
    healthy = StatusMaker(CONFIG).message(estimate(1.0, False))
    shorted = StatusMaker(CONFIG).message(estimate(1.0, True)) | {"drive": MARKUP}
    shorted |= {"packet_rate_hz": 1000.0, "link_problem": MARKUP}
    with serve_live(0) as live:
        page.goto(live.url)
        assert page.inner_text("h1") == "Waiting for a daemon"
        with repeating(live, healthy):
            page.wait_for_selector("#verdict.healthy")
        with repeating(live, healthy, shorted):
            page.wait_for_selector("h1:text-is('Fault: inter-turn short in phase b')")
            page.wait_for_selector("dd:text-is('at most 675 A')")
            page.wait_for_selector("dd:text-is('1000 /s')")
            assert re.search(r"rpm at a d current of -\d+", page.inner_text("#facts"))
            assert page.inner_text("#summary").endswith(f"{MARKUP}.")
            page.wait_for_selector("svg[aria-label=Severity] path.solid", state="attached")
            assert page.inner_text("#subject") == f"Drive {MARKUP}"
            page.click("nav button:text-is('main')")
            page.wait_for_selector("#verdict.healthy")
        page.wait_for_selector("h1:has-text('Stale: no message')")
        assert set(page.locator("dd").all_inner_texts()) == {"–"}
        assert (page.errors, page.locator("img").count()) == ([], 0)
        assert all(url.startswith(live.url) for url in page.requests)
    page.wait_for_selector("h1:has-text('no answer')")


def test_the_live_page_keeps_a_fault_and_its_limits_when_all_goes_quiet(page):
    healthy = StatusMaker(CONFIG).message(estimate(1.0, False)) | {"drive": "rear"}
    shorted = StatusMaker(CONFIG).message(estimate(1.5, True)) | {"run_id": healthy["run_id"]}
    shorted["latched"]["unix_time_s"] = time.mktime((2030, 5, 6, 7, 8, 9, 0, 0, -1))

    def assert_kept(cause):
        page.wait_for_selector(f"#verdict.fault.stale:has-text('{cause}')")
        assert page.inner_text("h1") == "Stale · Fault: inter-turn short in phase b"
        assert page.locator("nav button.stale").count() == 2
        assert page.locator("nav button.healthy").count() == 0
        for screen in first_screens(page):
            assert "2030-05-06 07:08:09, at 1.5000 s" in screen and "derate to " in screen

    with serve_live(0) as live:
        page.goto(live.url)
        with repeating(live, healthy, shorted):
            page.wait_for_selector("nav button.healthy")
        assert_kept("no message")
    assert_kept("no answer")
    page.set_viewport_size(DESKTOP)
    page.wait_for_selector("#states :text-is('-9.5 s')")
    assert re.search(r"-2 s (-1 s )?0 s", printed_text(page)), "the newest second is cut off"
    with serve_live(live.server_address[1]) as live:
        assert_kept("no message")
        with repeating(live, shorted | {"advice": "stop", "advice_reason": "overheated"}):
            page.wait_for_selector(
                "h1:text-is('Fault: inter-turn short in phase b. Stop: overheated')"
            )


def test_the_live_page_drops_the_drives_that_a_new_daemon_lacks(page):
    status = StatusMaker(CONFIG).message(estimate(1.0, False))
    hot = status | {"run_id": "next", "advice": "stop", "advice_reason": "overheated"}
    with serve_live(0) as live:
        page.goto(live.url)
        with repeating(live, status, status | {"drive": "rear"}):
            page.wait_for_selector("nav button:text-is('rear')")
        with repeating(live, hot):
            page.wait_for_selector("nav button:text-is('rear')", state="detached")
            page.wait_for_selector("#verdict.fault h1:text-is('Healthy. Stop: overheated')")


def test_the_live_server_answers_only_for_its_own_page():
    with serve_live(0) as live:
        host, port = live.server_address
        assert host == "127.0.0.1"
        for path, headers, code in [("/", {}, 200), ("/x", {}, 404), ("/", {"Host": "other"}, 403)]:
            connection = http.client.HTTPConnection(host, port)
            connection.request("GET", path, headers=headers)
            assert connection.getresponse().status == code
            connection.close()
        with pytest.raises(InputError, match="in use"), serve_live(port):
            pass
