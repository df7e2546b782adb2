"""What one drive's detector has learned, as a file that is replaced in one step."""

import hashlib
import json
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....estimator.errors import InputError
from ....estimator.model.samples import FloatArray
from ...config import Config
from ...migrations import migrated_memory
from ...schema import to_table
from .durable import replacing

VERSION = 2
_ARRAY = "learned."
_NOT_LEARNED_FROM = ("solver", "ipopt_time_limit_s")


@dataclass(frozen=True)
class Memory:
    arrays: dict[str, FloatArray]
    config_digest: str | None
    """None where it is of another version. The first samples then show whether the memory fits."""
    machine_id: str
    """New at each `clear --forget`, so that no save that was on its way can undo one."""


def memory_path(directory: Path, drive: str) -> Path:
    return directory / f"{drive}.memory"


def config_digest(config: Config) -> str:
    """Of all that gives the learned numbers their meaning. Ports, limits and keys are not in it."""
    machine = config.machine
    parts = [replace(machine, flux_map=None), config.signals, config.source.layout]
    tables = [to_table(part, defaults=False) for part in (*parts, config.calibration) if part]
    detector = to_table(config.detector, defaults=False)
    tables.append({key: value for key, value in detector.items() if key not in _NOT_LEARNED_FROM})
    # A flux map counts by what it says, wherever its file lies.
    currents_a = np.linspace(-1, 1, 21) * machine.rated_current_a
    flux = machine.flux_wb(currents_a[:, None] + 1j * currents_a) / machine.flux_linkage_wb
    described = [tables, config.source.sample_rate_hz, np.rint(1e5 * flux.view(float)).tolist()]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]


def save(path: Path, memory: Memory) -> None:
    labels = {"turnwatch_memory": VERSION, "config_digest": memory.config_digest}
    entries: dict[str, Any] = labels | {"machine_id": memory.machine_id}
    entries |= {_ARRAY + name: array for name, array in memory.arrays.items()}
    with replacing(path, scratch=path.with_name(f".{path.name}.part")) as file:
        np.savez(file, **entries)


def load(path: Path) -> Memory | None:
    """Raises InputError for a newer version, and OSError for a file that is damaged."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            if (version := int(stored["turnwatch_memory"])) <= VERSION:
                names = [name for name in stored.files if name.startswith(_ARRAY)]
                arrays = {name.removeprefix(_ARRAY): stored[name] for name in names}
                if version == 1:
                    return Memory(migrated_memory(arrays), None, str(stored["machine_id"]))
                return Memory(arrays, str(stored["config_digest"]), str(stored["machine_id"]))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError, RuntimeError):
        raise OSError(f"{path} is damaged") from None
    raise InputError(f"{path} was written by a newer Turnwatch")
