"""A scenario: one machine, its drive, what it is asked to do and what goes wrong."""

from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path

from ..estimator.errors import InputError
from ..estimator.model.flux_map import FluxMap
from ..estimator.model.machine import Machine
from ..service.config import Config, config_from_table, load_config
from ..service.schema import build, to_table
from ..service.toml_files import read_toml, write_toml
from .drive import Deviations, Heat, Injection, Inverter, Iron, Motion, Sensors, profile_peak
from .expectations import Expectation, LinkFault
from .faults import Short, Trouble, TroubleKind, require_within
from .supervision.settings import SupervisorSettings

VERSION = 1
_NEED_AN_INVERTER = (
    "gates_off",
    "low_side_shunts",
    "bus_ripple",
    "overmodulation",
    "dead_time_step",
    "dead_time_compensation",
    "voltage_handover",
    "shunt_picking",
)


@dataclass(frozen=True)
class Scenario:
    config: Config
    """All that a detector may know. Its machine is the nameplate."""
    duration_s: float = 1.0
    sample_rate_hz: float = 10_000.0
    seed: int = 0
    description: str = ""
    deviations: Deviations = field(default_factory=Deviations)
    inverter: Inverter = field(default_factory=Inverter)
    motion: Motion = field(default_factory=Motion)
    sensors: Sensors = field(default_factory=Sensors)
    heat: Heat = field(default_factory=Heat)
    shorts: tuple[Short, ...] = ()
    troubles: tuple[Trouble, ...] = ()
    link_faults: tuple[LinkFault, ...] = ()
    expect: tuple[Expectation, ...] = ()
    supervisor: SupervisorSettings = field(default_factory=SupervisorSettings)
    iron: Iron = field(default_factory=Iron)
    injections: tuple[Injection, ...] = ()

    def __post_init__(self) -> None:
        require_within(self, 1e-3, 1e6, "duration_s")
        require_within(self, 1e3, 1e6, "sample_rate_hz")
        require_within(self, 0, 2**63, "seed")
        fastest_rpm = profile_peak(self.motion.speed_rpm)
        electrical_hz = fastest_rpm * self.machine.pole_pairs / 60
        if self.control_rate_hz < max(8 * electrical_hz, 500):
            raise InputError(
                f"control at {self.control_rate_hz:g} Hz is too slow for {fastest_rpm:g} rpm: "
                "sample_rate_hz / samples_per_period must be at least 500 Hz and 8 times the "
                f"electrical frequency ({electrical_hz:.0f} Hz)"
            )
        if self.inverter.model == "imposed_currents":
            self._check_imposed_currents()
        if self.machine.pole_pairs % (self.sensors.resolver_pole_pairs or 1):
            raise InputError("resolver_pole_pairs must divide the machine's pole_pairs")
        if any(4 * injection.frequency_hz > self.control_rate_hz for injection in self.injections):
            raise InputError(
                f"an injection's frequency_hz can be at most {self.control_rate_hz / 4:g}, "
                "a quarter of the control rate"
            )
        for trouble in self.troubles:
            self._check_against_rate(trouble)
            self._check_against_sensors(trouble)
        branches = self.machine.parallel_branches
        if any(branches * max(short.shares.values()) > 0.99 for short in self.shorts):
            raise InputError(
                f"a short lies in one of the {branches} parallel_branches, "
                f"so its severity can be at most {0.99 / branches:.4g}"
            )
        for one, other in permutations(self.shorts, 2):
            if one.to_phase and one.shares.keys() & other.shares.keys():
                raise InputError(
                    f"phases {one.phase} and {one.to_phase} have a short between them, "
                    "so neither can have another"
                )

    def _check_imposed_currents(self) -> None:
        if self.sensors.voltage != "measured":
            raise InputError('imposed currents have no command to log: use voltage = "measured"')
        if self.injections:
            raise InputError("imposed currents have no command to add an injection to")
        for trouble in self.troubles:
            if trouble.kind.startswith("open"):
                raise InputError("currents cannot be imposed on an open phase")
            if trouble.kind in _NEED_AN_INVERTER:
                raise InputError(
                    f"{trouble.kind} needs an inverter, and imposed currents have none"
                )

    def _check_against_rate(self, trouble: Trouble) -> None:
        sample_us, size = 1e6 / self.sample_rate_hz, trouble.full_size
        if trouble.kind == "current_skew" and size > self.longest_skew_us:
            raise InputError(
                f"current_skew can be at most {self.longest_skew_us:g} µs, not {size:g}: "
                "all channels are read within one sample period"
            )
        if trouble.kind == "burst_stamps" and size >= sample_us:
            raise InputError(f"burst_stamps must be under a sample, {sample_us:g} µs, apart")
        if trouble.kind == "lost_rows" and round(size) * sample_us >= 1e6 * trouble.interval_s:
            raise InputError(f"losing {size:g} rows every {trouble.interval_s:g} s leaves none")

    def _check_against_sensors(self, trouble: Trouble) -> None:
        sensors = self.sensors
        if trouble.kind == "voltage_handover" and sensors.voltage != "measured":
            raise InputError('voltage_handover needs voltage = "measured" under [sensors]')
        if trouble.kind == "voltage_filter_unequal" and not sensors.voltage_filter_s:
            raise InputError("voltage_filter_unequal needs voltage_filter_s under [sensors]")
        if trouble.kind == "shunt_picking" and sensors.currents != 3:
            raise InputError("shunt_picking needs currents = 3 under [sensors]")

    def has_trouble(self, kind: TroubleKind) -> bool:
        return any(trouble.kind == kind for trouble in self.troubles)

    def require_live(self) -> None:
        """Refuse what only a recording can hold: a link's samples are sent by their index."""
        if self.has_trouble("burst_stamps"):
            raise InputError("burst_stamps cannot be sent live: write a file with simulate --out")

    @property
    def machine(self) -> Machine:
        return self.config.machine

    @property
    def true_flux_map(self) -> FluxMap | None:
        """The machine's own, unless `[iron]` says how it saturates."""
        return self.iron.flux_map or (None if self.iron.saturation else self.machine.flux_map)

    @property
    def control_rate_hz(self) -> float:
        return self.sample_rate_hz / self.inverter.samples_per_period

    @property
    def longest_skew_us(self) -> float:
        return 1e6 / self.sample_rate_hz / (self.sensors.currents - 1)

    @property
    def rows(self) -> int:
        return round(self.duration_s * self.sample_rate_hz)

    @property
    def onset_s(self) -> float | None:
        """When the first short starts."""
        return min((short.start_s for short in self.shorts), default=None)


def load_scenario(path_or_name: str | Path) -> Scenario:
    """Read a scenario from a path, or by the name of a shipped one."""
    table, path = read_toml(path_or_name, "scenarios")
    try:
        version = table.pop("version", VERSION)
        if version != VERSION:
            raise InputError(
                f"this Turnwatch reads scenario version {VERSION}, not {version!r:.60}"
            )
        config = _config_of(table.get("config"), path.parent)
        # The config was built by its own rules, so `build` gets it back as plain values.
        table["config"] = to_table(config)
        table.setdefault("sample_rate_hz", config.source.sample_rate_hz or Scenario.sample_rate_hz)
        return build(Scenario, table, folder=path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _config_of(entry: object, folder: Path) -> Config:
    if isinstance(entry, dict):
        return config_from_table(entry, folder)
    if not isinstance(entry, str) or "\0" in entry:
        raise InputError(
            'a scenario needs config = "a path or shipped name", or a [config.machine]'
        )
    return load_config(folder / entry if (folder / entry).is_file() else entry)


def save_scenario(scenario: Scenario, path: str | Path, comment: str = "") -> None:
    """Write a file that holds its config too, and that `load_scenario` reads back equal."""
    table = to_table(scenario, Path(path).absolute().parent, defaults=False)
    fixed = {"version": VERSION, "sample_rate_hz": scenario.sample_rate_hz}
    write_toml(fixed | table, Path(path), comment)
