"""`turnwatch maps`: efficiency, best current command and thermal limit, or one point of them."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from .output import say_while_heard

if TYPE_CHECKING:
    from ..config import Config

_MOST_SEVERITIES, _MOST_STEPS, _MOST_TIMES_RATED = 12, 100, 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, metavar="C", help="a path or a shipped name")
    parser.add_argument(
        "--point",
        nargs=3,
        type=float,
        metavar=("SEVERITY", "RPM", "IQ_A"),
        help="print the power flow at one point as JSON, and write no files",
    )
    parser.add_argument("--id", type=float, metavar="ID_A", help="the point's d-axis current (0)")
    parser.add_argument(
        "--out", type=Path, default=Path("maps"), metavar="FOLDER", help="default: %(default)s"
    )
    parser.add_argument(
        "--severities",
        nargs="+",
        type=float,
        default=[0.0, 0.01, 0.02, 0.05, 0.1],
        metavar="SHARE",
        help="default: 0 0.01 0.02 0.05 0.1",
    )
    parser.add_argument("--max-rpm", type=float, help="default: rated speed")
    parser.add_argument(
        "--steps", type=int, default=28, help="of speed, and of torque each way (%(default)s)"
    )


def run(arguments: argparse.Namespace) -> int:
    from ...estimator.errors import InputError
    from ..config import load_config
    from ..reports.map_tables import point

    config = load_config(arguments.config)
    if arguments.point is None:
        if arguments.id is not None:
            raise InputError("--id goes with --point; the maps choose the d-axis current")
        _write_maps(config, arguments)
        return 0
    severity, speed_rpm, q_a = arguments.point
    d_a = arguments.id or 0.0
    most_rpm = _MOST_TIMES_RATED * config.machine.rated_speed_rpm
    most_a = _MOST_TIMES_RATED * config.machine.rated_current_a
    _require_within("RPM", speed_rpm, -most_rpm, most_rpm)
    _require_within("IQ_A", q_a, -most_a, most_a)
    _require_within("--id", d_a, -most_a, most_a)
    print(json.dumps(point(config, severity, speed_rpm, d_a, q_a), allow_nan=False))
    return 0


def _require_within(name: str, value: float, least: float, most: float) -> None:
    from ...estimator.errors import InputError

    if not least <= value <= most:
        raise InputError(f"{name} must be {least:g} to {most:g}, not {value:g}")


def _write_maps(config: Config, arguments: argparse.Namespace) -> None:
    from ...estimator.errors import InputError
    from ..files import replace_file, require_writable
    from ..progress import progress
    from ..reports import map_tables
    from ..reports.map_plots import limits_png, maps_png

    rated_rpm = config.machine.rated_speed_rpm
    top_rpm = rated_rpm if arguments.max_rpm is None else arguments.max_rpm
    severities = sorted(set(arguments.severities))
    _require_within("--max-rpm", top_rpm, rated_rpm / 100, _MOST_TIMES_RATED * rated_rpm)
    _require_within("--steps", arguments.steps, 2, _MOST_STEPS)
    _require_within("the number of --severities", len(severities), 1, _MOST_SEVERITIES)
    for severity in severities:
        _require_within("each of --severities, a share,", severity, 0, 1)
    if arguments.out.exists() and not arguments.out.is_dir():
        raise InputError(f"--out takes a folder, and {arguments.out} is a file")
    arguments.out.mkdir(parents=True, exist_ok=True)
    require_writable(arguments.out / "maps.csv")

    def save(name: str, content: bytes) -> None:
        replace_file(arguments.out / name, content)
        say_while_heard(str(arguments.out / name), sys.stdout)

    with progress("maps") as report:
        grids = map_tables.map_grids(config, severities, top_rpm, arguments.steps, report)
    limits = map_tables.limit_rows(config, severities)
    map_rows = zip(*(grid.ravel() for grid in grids.values()), strict=True)
    save("maps.csv", map_tables.csv_bytes(grids, map_rows))
    save("limits.csv", map_tables.csv_bytes(limits[0], (row.values() for row in limits)))
    envelopes = [map_tables.advised_envelope(config, s) if s else None for s in severities]
    try:
        maps_picture = maps_png(grids, envelopes, config.limits.hot_spot_temp_c)
    except InputError as missing_extra:
        print(f"turnwatch: no plots, since {missing_extra}", file=sys.stderr)
        return
    save("maps.png", maps_picture)
    save("limits.png", limits_png(limits))
