"""The manual against the product."""

import dataclasses
import importlib
import re
from pathlib import Path

import pytest

from turnwatch.drivers import Layout
from turnwatch.service import Config
from turnwatch.service.cli import COMMANDS, main

DOCS = Path(__file__).resolve().parents[1] / "docs"
MANUAL = "\n".join(page.read_text() for page in DOCS.glob("*.md"))


def unmentioned(names, text):
    return [name for name in names if not re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", text)]


@pytest.mark.parametrize(
    "package", ["service", "drivers", "estimator", "estimator.observers", "hil", "hil.senders"]
)
def test_every_exported_name_exists_and_is_described(package):
    module = importlib.import_module(f"turnwatch.{package}")
    page = DOCS / ("observers.md" if package == "estimator.observers" else "python.md")
    assert all(getattr(module, name) for name in module.__all__)
    assert unmentioned(module.__all__, page.read_text()) == []


def test_every_config_key_is_described():
    """Those of [calibration] aside, which only `calibrate` writes."""
    tables = [field.type for field in dataclasses.fields(Config)]
    tables = [Config, Layout, *filter(dataclasses.is_dataclass, tables)]
    keys = [field.name for table in tables for field in dataclasses.fields(table) if field.init]
    assert len(keys) > 80 and unmentioned(keys, MANUAL) == []


def test_every_command_is_described():
    assert [name for name in COMMANDS if not re.search(rf"(`|turnwatch ){name}\b", MANUAL)] == []


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "thesis", "--out", "run.csv"]) == 0
    reading, calibrating = re.findall(
        r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.S
    )
    exec(reading, {})
    assert capsys.readouterr().out.splitlines()[-1].split()[1:3] == ["fault", "a"]
    exec(calibrating, {})
    assert capsys.readouterr().out == "fault\n"
