"""Finds the recordings that the user named, and has them judged."""

import hashlib
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ...estimator.errors import InputError
from ..batch.folders import find_recordings, stamp_of
from ..batch.judging import judge_all
from ..batch.ledger import Ledger, code_digest
from .plan import ScreenPlan
from .row import Row
from .tables import holds_rows


def stamped_files(paths: Sequence[Path], leave_out: list[Path]) -> dict[str, str]:
    """Each recording once, under the name by which it was reached."""
    stamps: dict[str, str] = {}
    for path in paths:
        if path.is_dir():
            found = find_recordings(path, leave_out)
            stamps |= {
                str(path / name): stamp
                for name, stamp in found.items()
                if not holds_rows(path / name)
            }
        elif str(path) == "-":
            raise InputError("screen reads files and folders: give standard input to analyze")
        else:  # one that is missing gets its row
            stamps[str(path)] = stamp_of(path) if os.path.exists(path) else ""
    if not stamps:
        raise InputError(f"{paths[0]} holds no recordings, only the results of screen")
    names = {os.path.realpath(name): name for name in reversed(stamps)}
    return {name: stamps[name] for name in reversed(names.values())}


def in_order_of_time(rows: Sequence[Row], order: str) -> list[Row]:
    """By the files' times, or by their names, in which week9 comes before week10."""

    def name_parts(row: Row) -> list[int | str]:
        parts = re.split(r"([0-9]+)", row.file)
        return [int(part) if at % 2 else part.casefold() for at, part in enumerate(parts)]

    by_name = sorted(rows, key=name_parts)
    if order == "name":
        return by_name
    return sorted(by_name, key=lambda r: os.path.getmtime(r.file) if os.path.exists(r.file) else 0)


def screen_all(
    plan: ScreenPlan,
    stamps: dict[str, str],
    keep: Path | None,
    restart: bool,
    jobs: int | None,
    scheduler: str | None,
) -> list[Row]:
    """Without `keep`, the rows are stored only until the last one is done."""
    folder = keep or _scratch_folder(plan, stamps)
    with Ledger(folder, plan, Row, restart, option="--keep") as ledger:
        ledger.require_open()
        rows = judge_all("screening", plan, stamps, ledger, jobs, scheduler)
        if keep is None:
            shutil.rmtree(folder)
    return rows


def _scratch_folder(plan: ScreenPlan, stamps: dict[str, str]) -> Path:
    """The same command finds the same folder."""
    identity = repr((plan, sorted(stamps), code_digest())).encode(errors="backslashreplace")
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(home, "turnwatch-screen", hashlib.sha256(identity).hexdigest()[:16])
