"""Each row of the `cases.csv` files in ../shared, through `calibrate` and `analyze`.

The rules are those of ../shared/score. `known_failures.py` lists the rows that do not hold yet.
"""

import csv
import json
import math
from itertools import pairwise, takewhile
from pathlib import Path
from statistics import median_high, mode

import pytest
from known_failures import refuse

from turnwatch.service.cli import main

_HERE = Path(__file__).resolve().parent
_ONSET_DOUBT_S = 0.005
_CONFIRMING_S = 0.25


def _cases():
    for table in sorted((_HERE.parents[1] / "shared").glob("*/cases.csv")):
        for row in csv.DictReader(table.read_text().splitlines()):
            asked = {column: cell for column, cell in row.items() if cell}
            name = f"{table.parent.name}/{Path(row['file'].removesuffix('.gz')).stem}"
            yield name + "+calibrated" * ("calibrate_until_s" in asked), (table.parent, asked)


CASES = dict(_cases())


@pytest.fixture(scope="module")
def calibrations(tmp_path_factory):
    return tmp_path_factory.mktemp("calibrations")


def _statuses(folder, asked, calibrations, capsys):
    def command(*words):
        capsys.readouterr()
        status, printed = main([str(word) for word in words]), capsys.readouterr()
        assert status in (0, 3, 4), printed.err
        return printed.out

    file, config = folder / asked["file"], asked["config"]
    config = folder / config if config.endswith(".toml") else config
    if until_s := asked.get("calibrate_until_s"):
        # A drone's log and its copy with a short are the same until then, and slow to calibrate.
        log = file.stem.removesuffix("-short") if folder.name == "drones" else file.stem
        out = calibrations / f"{folder.name}-{log}-{Path(config).stem}-{until_s}.toml"
        if not out.exists():
            command("calibrate", file, "--config", config, "--until", until_s, "--out", out)
        config = out
    lines = command("analyze", file, "--config", config, "--json", "--solver", "gauss-newton")
    return [status for status in map(json.loads, lines.splitlines()) if status["t"] is not None]


def _check_healthy(asked, statuses):
    refuse([each["t"] for each in statuses if each["advice"] == "stop"])
    judged = [each for each in statuses if each["t"] >= float(asked.get("judge_from_s", "-inf"))]
    assert judged
    healthy_s = sum(b["t"] - a["t"] for a, b in pairwise(judged) if b["state"] == "healthy")
    share = healthy_s / (judged[-1]["t"] - judged[0]["t"] or math.inf)
    assert share >= float(asked.get("healthy_share", 0))
    if "reason" in asked:
        said = {each["reason"] for each in judged} | ({"healthy"} if share >= 0.5 else set())
        assert said & set(asked["reason"].split("|"))


def _alarm_s(statuses):
    """Of the first fault, or of the warning that leads to it with no break."""
    earlier = list(takewhile(lambda each: each["state"] != "fault", statuses))
    warned = takewhile(
        lambda each: (each["state"], each["reason"]) == ("suspect", "possible_short"), earlier[::-1]
    )
    return statuses[len(earlier) - len(list(warned))]["t"]


def _final(name, faults):
    return median_high(each[name] or 0 for each in faults[-5:])


def _check_short(asked, statuses, faults):
    if not faults:
        doubts = ("possible_short", "asymmetry") if "may_suspect" in asked else ()
        assert statuses and statuses[-1]["reason"] in doubts, "missed"
        return
    due_s = float(asked["onset_s"]) + float(asked.get("within_s", "inf"))
    assert _alarm_s(statuses) <= due_s and faults[0]["t"] <= due_s + _CONFIRMING_S, "late"
    if "phase" in asked:
        assert (faults[0]["phase"], mode(each["phase"] for each in faults)) == (asked["phase"],) * 2
    if "involved" in asked:
        candidates = mode(frozenset(each.get("phase_candidates") or ()) for each in faults)
        assert len(candidates) <= 2 and candidates & set(asked["involved"])
    if "tolerance" in asked:
        true = pytest.approx(float(asked["severity"]), rel=float(asked["tolerance"]))
        assert _final("severity", faults) == true
    if "heat_factor" in asked:
        heat = _final("fault_power_w", faults) / float(asked["fault_power_w"])
        assert 1 / float(asked["heat_factor"]) <= heat <= float(asked["heat_factor"])


@pytest.mark.parametrize("name", CASES)
def test_a_shared_case_holds(name, calibrations, capsys):
    folder, asked = CASES[name]
    statuses = _statuses(folder, asked, calibrations, capsys)
    faults = [status for status in statuses if status["state"] == "fault"]
    earliest_s = float(asked.get("onset_s", "inf")) - _ONSET_DOUBT_S
    refuse([each["t"] for each in faults if each["t"] < earliest_s])
    if "onset_s" in asked:
        _check_short(asked, statuses, faults)
    else:
        _check_healthy(asked, statuses)
