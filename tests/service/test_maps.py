import csv
import json
import sys

import pytest

from turnwatch.service.cli import main
from turnwatch.service.config import load_config
from turnwatch.service.reports.map_tables import limit_rows

# Johnson (2016), (5.12) with Table 5.1, at 700 rpm and 50 A.
NAMES = "eddy_current_a voltage_ab_peak_v inverter_power_w electromagnetic_power_w efficiency"
TABLE = {
    0.01: (678.7, 166.94, 6449, 5622, 0.872, 316),
    0.02: (675.0, 161.89, 6496, 5361, 0.825, 624),
    0.05: (654.6, 145.22, 6529, 4557, 0.698, 1467),
    0.10: (598.6, 115.71, 6292, 3341, 0.531, 2455),
}


def maps(*words):
    return main(["maps", "--config", "thesis", *map(str, words)])


@pytest.mark.parametrize("severity", TABLE)
def test_a_point_agrees_with_the_reference_values(severity, capsys):
    assert maps("--point", severity, 700, 50) == 0
    point = json.loads(capsys.readouterr().out)
    values = [point[name] for name in (*NAMES.split(), "fault_power_w")]
    assert values == pytest.approx(TABLE[severity], rel=0.002)


def test_a_healthy_point_in_regeneration_and_at_rest(capsys):
    maps("--point", 0, 700, -50)
    maps("--point", 0, 0, 0)
    braking, resting = map(json.loads, capsys.readouterr().out.splitlines())
    assert braking["efficiency"] == pytest.approx(1 - 513.75 / 5871.6, abs=1e-4)
    assert braking["eddy_current_a"] == braking["fault_power_w"] == 0
    assert resting["efficiency"] is None


def test_tables_and_plots(tmp_path):
    assert maps("--out", tmp_path / "new", "--steps", 4, "--severities", 0, 0.02) == 0
    rows = list(csv.DictReader((tmp_path / "new/maps.csv").read_text().splitlines()))
    assert len(rows) == 2 * 4 * 9
    fast = [row for row in rows if row["speed_rpm"] == "1400" and row["torque_nm"] == "40.05"]
    assert [row["thermally_safe"] for row in fast] == ["1", "0"]
    assert float(fast[1]["efficiency"]) < float(fast[0]["efficiency"]) - 0.1
    limits = list(csv.DictReader((tmp_path / "new/limits.csv").read_text().splitlines()))
    speeds_rpm = [float(row["speed_limit_rpm"]) for row in limits]
    assert speeds_rpm == sorted(speeds_rpm, reverse=True)
    assert [row["severity"] for row in limits if row["advice"] == "stop"] == ["0.15", "0.2"]
    for name in ("maps.png", "limits.png"):
        assert (tmp_path / "new" / name).read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_tables_are_still_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert maps("--out", tmp_path, "--steps", 2) == 0
    assert (tmp_path / "maps.csv").exists()
    assert 'pip install "turnwatch[plot]"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--point 5 700 50", "severity"),
        ("--point nan 700 50", "severity"),
        ("--point 0.1 inf 50", "RPM"),
        ("--point 0.1 700 1e300", "IQ_A"),
        ("--steps 100000", "--steps"),
        ("--severities 2", "--severities"),
        ("--max-rpm 0", "--max-rpm"),
        ("--id 3", "--point"),
    ],
)
def test_bad_input_is_named(words, cause, capsys, tmp_path):
    assert maps("--out", tmp_path, *words.split()) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("*.csv"))


def test_a_limp_of_ten_minutes_is_faster_than_one_for_good():
    (row,) = (row for row in limit_rows(load_config("thesis"), []) if row["severity"] == 0.02)
    assert row["limp_time_s"] == 600 and row["limp_speed_limit_rpm"] > 1.03 * row["speed_limit_rpm"]
