"""The config of one drive."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..drivers.mapping.channels import SampleForm
from ..drivers.signals import Signals
from ..drivers.source import SourceSettings
from ..estimator.advice.advisor import Limits
from ..estimator.advice.thermal import Thermal
from ..estimator.errors import InputError
from ..estimator.model.machine import Machine
from ..estimator.model.settings import Calibration, DetectorSettings
from .datasheet import per_phase_table, require_matching_map
from .migrations import migrated_calibration
from .schema import Table, UnknownKeyError, build, misplaced, to_table
from .settings import DaemonSettings, Publish, Storage
from .toml_files import read_toml, write_toml

CONFIG_VERSION = 1


@dataclass(frozen=True)
class Config:
    """One field for each table of the file. Only `machine` is required."""

    machine: Machine
    name: str = "main"
    """The drive's name in topics, messages and the state directory."""
    signals: Signals = field(default_factory=Signals)
    source: SourceSettings = field(default_factory=SourceSettings)
    detector: DetectorSettings = field(default_factory=DetectorSettings)
    calibration: Calibration | None = None
    thermal: Thermal = field(default_factory=Thermal)
    limits: Limits = field(default_factory=Limits)
    publish: Publish = field(default_factory=Publish)
    storage: Storage = field(default_factory=Storage)
    daemon: DaemonSettings = field(default_factory=DaemonSettings)

    def __post_init__(self) -> None:
        # Some editors save ü as two characters, and topics match byte by byte.
        object.__setattr__(self, "name", unicodedata.normalize("NFC", self.name))
        if not re.fullmatch(r"\w[\w.-]{0,47}", self.name):
            raise InputError(
                f"name {self.name!r:.60} must be 1 to 48 letters, digits, '_', '-' or '.', "
                "and start with a letter or digit"
            )

    def for_samples(self, form: SampleForm) -> "Config":
        """Tells the detector what the drivers know of its samples."""
        detector = replace(
            self.detector,
            voltages_sum_to_zero=self.detector.voltages_sum_to_zero or form.has_three_lines,
            phases_known=self.detector.phases_known and form.phases_known,
        )
        return replace(self, detector=detector)


def load_config(path_or_name: str | Path) -> Config:
    """Read a config from a path, or by the name of a shipped one."""
    table, path = read_toml(path_or_name)
    try:
        return config_from_table(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def config_from_table(table: Table, folder: Path | None = None) -> Config:
    table = dict(table)
    version = table.pop("version", CONFIG_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"version must be {CONFIG_VERSION}, not {version!r:.60}")
    if version > CONFIG_VERSION:
        raise InputError(
            f"config version {version} needs a newer Turnwatch; this one reads {CONFIG_VERSION}"
        )
    try:
        if isinstance(table.get("machine"), dict):
            table["machine"] = per_phase_table(table["machine"])
        if isinstance(table.get("calibration"), dict):
            table["calibration"] = migrated_calibration(table["calibration"])
        config = build(Config, table, folder=folder)
    except UnknownKeyError as error:
        raise misplaced(error, Config) from None
    require_matching_map(config.machine)
    return config


def save_config(config: Config, path: str | Path, comment: str = "") -> None:
    """Write a file that `load_config` reads back equal, with `comment` at its top."""
    folder = Path(path).absolute().parent
    table = {"version": CONFIG_VERSION, **to_table(config, folder, defaults=False)}
    if config.calibration is not None:  # in full, so that it keeps its own version
        table["calibration"] = to_table(config.calibration)
    write_toml(table, Path(path), comment)
