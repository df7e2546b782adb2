"""The manual against the product."""

import argparse
import ast
import dataclasses
import importlib
import math
import re
import shlex
import socket
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from daemons import PATIENCE_S, TURNWATCH, free_endpoint, free_port, wait_until

from turnwatch.drivers import Layout
from turnwatch.estimator import Calibration, DetectorSettings
from turnwatch.estimator.estimate import State
from turnwatch.estimator.horizon.hypotheses import Cause
from turnwatch.service import Config, Event, Status, Subscriber, load_config
from turnwatch.service.cli import COMMANDS, main
from turnwatch.service.config import save_config

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in DOCS.glob("*.md"))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def section(name, heading):
    """A page's text from this heading to the next of any level."""
    return re.split(r"\n#+ ", prose(DOCS / name).split(f"# {heading}\n")[1])[0]


def listed(text, column=0):
    """The names in code type in one column of the text's tables, their heads aside."""
    rows = re.findall(r"^\|(.*)\|$(?!\n\|---)", text, re.M)
    cells = [row.split("|")[column] for row in rows]
    return {name for cell in cells for name in re.findall(r"`(\w+)`", cell)}


def field_names(table):
    return {field.name for field in dataclasses.fields(table)} - {"fields"}


def options_of(command):
    module = importlib.import_module(f"turnwatch.{COMMANDS[command][0]}.commands.{command}")
    parser = argparse.ArgumentParser()
    module.add_arguments(parser)
    return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", parser.format_usage()))


def reasons_in_the_source():
    """Words that are given as a reason where estimates and blind statuses are made."""
    given = r'(?:Opinion\(\s*"\w+",\s+|NoWindow\(|_blind\(|reason=)"(\w+)"'
    files = [*(ROOT / "estimator").rglob("*.py"), *(ROOT / "service/daemon").rglob("*.py")]
    files = [file for file in files if "advice" not in file.parts]
    found = {word for file in files for word in re.findall(given, file.read_text())}
    found.update(re.findall(r'return "(\w+)", ', (ROOT / "service/daemon/workers.py").read_text()))
    return found


def unmentioned(names, text):
    return [name for name in names if not re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", text)]


@pytest.mark.parametrize(
    "package", ["service", "drivers", "estimator", "estimator.observers", "hil", "hil.senders"]
)
def test_every_exported_name_exists_and_is_described(package):
    module = importlib.import_module(f"turnwatch.{package}")
    assert all(getattr(module, name) for name in module.__all__)
    assert unmentioned(module.__all__, (DOCS / "python.md").read_text()) == []


def test_every_config_key_is_described():
    """Those of [calibration] aside, which only `calibrate` writes."""
    tables = [field.type for field in dataclasses.fields(Config)]
    tables = [Config, Layout, *filter(dataclasses.is_dataclass, tables)]
    keys = [field.name for table in tables for field in dataclasses.fields(table) if field.init]
    assert len(keys) > 80 and unmentioned(keys, MANUAL) == []


def test_every_released_name_is_described(shared):
    surfaces = " ".join(file.read_text() for file in shared.glob("released/*/surface.txt"))
    names = set(re.findall(r"[.(:]([A-Za-z]\w*)", surfaces))
    code = " ".join(re.findall(r"```.*?```|`[^`\n]+`", MANUAL, re.S))
    assert names and sorted(names - set(re.findall(r"\w+", code))) == []


def test_every_command_is_described():
    assert [name for name in COMMANDS if not re.search(rf"(`|turnwatch ){name}\b", MANUAL)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, link


def test_the_readme_links_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", ["method.md", "working-on-it.md"])
def test_the_files_and_functions_that_a_page_names_exist(name):
    def found(path):
        return next((file for file in (ROOT / path, ROOT / "estimator" / path) if file.exists()), 0)

    text = prose(DOCS / name)
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", text)
    assert paths and [path for path in paths if not found(path)] == []
    for names, path in re.findall(r"`([\w.]+)`\s+in\s+`([\w/]+\.py)`", text):
        nodes = list(ast.walk(ast.parse(found(path).read_text())))
        defined = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        defined |= {n.id for n in nodes if isinstance(n, ast.Name) and type(n.ctx) is ast.Store}
        assert set(names.split(".")) <= defined, f"{names} in {path}"


def test_every_cited_work_is_in_the_bibliography():
    source = [file for folder in ("estimator", "hil") for file in (ROOT / folder).rglob("*.py")]
    text = " ".join([MANUAL, *(file.read_text() for file in source)])
    cited = set(re.findall(r"([A-Z][a-z]+(?: et al\.)?)(?: \(|, )((?:19|20)\d\d)\)", text))
    bibliography = (DOCS / "bibliography.md").read_text()
    assert len(cited) >= 7
    assert [work for work in cited if "{} ({})".format(*work) not in bibliography] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_options_are_those_described(command):
    options = options_of(command)
    assert sorted(o for o in options if not re.search(rf"{o}(?![\w-])", MANUAL)) == []
    text = "\n".join(page.read_text() for page in PAGES)
    uses = re.findall(rf"(?:turnwatch |`){command} ([^`\n#|&]*)", text)
    assert {word for use in uses for word in re.findall(r"--[a-z][\w-]*", use)} <= options


def test_the_detectors_keys_and_defaults_are_those_listed():
    text = section("config.md", "`[detector]`")
    assert listed(text) == field_names(DetectorSettings)
    stated = re.findall(r'^\| `(\w+)` \| `?([\d.]+|"\w+"|true|false)`? \|', text, re.M)
    defaults = tomllib.loads("\n".join(f"{key} = {value}" for key, value in stated))
    assert len(defaults) > 5 and DetectorSettings(**defaults) == DetectorSettings()


def test_the_calibrations_keys_are_those_listed():
    text = section("config.md", "`[calibration]`")
    assert listed(text) <= field_names(Calibration)
    assert unmentioned(field_names(Calibration), text) == []
    assert f"| `version` | {Calibration().version};" in text


def test_the_messages_fields_are_those_listed():
    assert listed(section("messages.md", "Status")) == field_names(Status)
    assert listed(section("messages.md", "Event")) == field_names(Event) | {"black_box"}


def test_every_state_and_reason_has_its_next_step():
    assert listed(section("what-to-do.md", "States")) == set(get_args(State))
    headings = "Reasons for `suspect`", "Reasons for `unknown`"
    advised = listed("\n".join(section("what-to-do.md", heading) for heading in headings))
    assert advised == reasons_in_the_source() == listed(section("messages.md", "Reasons"), 1)


def test_every_reason_has_a_number_on_can():
    dbc = (ROOT / "configs/turnwatch-status.dbc").read_text()
    (table,) = re.findall(r"(?m)^VAL_ \d+ reason (.*)", dbc)
    numbers, words = zip(*re.findall(r'(\d+) "(\w+)"', table), strict=True)
    assert reasons_in_the_source() - set(words) == set()
    assert len(set(numbers)) == len(set(words)) == len(words)


def test_the_stated_sample_rate_fits_a_classic_bus():
    frames = (ROOT / "configs/turnwatch.dbc").read_text().count("\nBO_ ")
    (stated,) = re.findall(r"(\d+) kHz loads a bus of 1 Mbit/s by (\d+) to (\d+) %", MANUAL)
    rate_khz, *loads = map(int, stated)
    frame_bits = 111, 135  # of eight bytes, with no stuffing and with the most
    assert loads == [round(rate_khz * frames * bits / 10) for bits in frame_bits]
    assert max(loads) < 100


def test_the_explanations_are_those_listed():
    names = set(get_args(Cause)) - {"none"}
    assert listed(section("method.md", "The table of explanations")) == names
    (row,) = re.findall(r"^\| `test_ratios` .*", section("messages.md", "Status"), re.M)
    assert set(re.findall(r"`(\w+)`", row)) == names | {"test_ratios"}


def on_ports(config, path, listen, endpoint):
    config = load_config(config)
    source = dataclasses.replace(config.source, listen=listen)
    publish = dataclasses.replace(config.publish, endpoint=endpoint)
    save_config(dataclasses.replace(config, source=source, publish=publish), Path(path))


def console_steps(page):
    """Each command of the page's console blocks, with the output that is shown for it."""
    return [
        (shlex.split(command), shown)
        for block in re.findall(r"```console\n(.*?)```", page, re.S)
        for command, shown in re.findall(r"^\$ turnwatch (.*)\n((?:[^$].*\n)*)", block, re.M)
    ]


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_and_compare(words, shown):
        assert main(words) == (3 if shown.startswith("FAULT") else 0), words
        printed = "".join(capsys.readouterr())
        pattern = ".*".join(map(re.escape, re.split(r"\s*\.\.\.\s*", shown.strip())))
        assert re.search(pattern, printed, re.S), printed

    return run_and_compare


def test_the_readmes_two_commands_print_what_it_shows(follow):
    simulating, analyzing = console_steps(PAGES[0].read_text())
    follow(*simulating)
    follow(*analyzing)


def test_commissioning_and_going_live_print_what_the_pages_show(follow):
    """As written, but for the two default ports, which another daemon might hold."""
    page = (DOCS / "commissioning.md").read_text()
    sensorless, layout = re.findall(r"```toml\n(.*?)```", page, re.S)
    Path("sensorless.toml").write_text(sensorless)
    for step in console_steps(page):
        follow(*step)
    Path("live.toml").write_text(Path("no-angle-calibrated.toml").read_text() + layout)
    assert "theta" not in load_config("live.toml").source.layout.channels
    page = (DOCS / "operation.md").read_text()
    (run, _), (send, _), *afterwards = console_steps(page)
    listen, endpoint = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}", free_endpoint()
    on_ports("calibrated.toml", "calibrated.toml", listen, endpoint)
    on_ports("traction", "sender.toml", listen, endpoint)
    (script,) = re.findall(r"```python\n(.*?)```", page, re.S)
    script = script.replace("tcp://127.0.0.1:5601", endpoint)
    with (
        subprocess.Popen([*TURNWATCH, *run]) as daemon,
        subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as alarm,
        Subscriber(endpoint) as subscriber,
    ):
        try:
            wait_until(lambda: getattr(subscriber.latest(1), "reason", 0) == "no_data", PATIENCE_S)
            follow([*send, "--config", "sender.toml"], "")
            assert alarm.communicate(timeout=PATIENCE_S)[0].startswith(b"short in phase b")
            for step in afterwards:
                follow(*step)
        finally:
            alarm.kill()
            daemon.terminate()


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "thesis", "--out", "run.csv"]) == 0
    tabulating, reading, calibrating, observing = re.findall(
        r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.S
    )
    exec(reading, {})
    assert capsys.readouterr().out.splitlines()[-1].split()[1:3] == ["fault", "a"]
    exec(tabulating, {})
    assert capsys.readouterr().out.splitlines()[-1].split()[2:4] == ["fault", "a"]
    exec(calibrating, {})
    assert capsys.readouterr().out == "fault\n"
    exec(observing, names := {})
    assert names["x"][-1, 1] == pytest.approx(math.sin(names["t"][-1]), abs=0.01)
