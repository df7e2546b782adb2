"""Cases drawn from the envelope. A case's name and the plan fix it, however many others run."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from ...estimator.errors import InputError
from ...estimator.estimate import Estimate
from ...estimator.model.settings import Solver
from ...service.config import Config
from ..crawl import draw_crawl
from ..draws.coils import without_turns
from ..envelope import FLAWS, RANDOM, Manoeuvre, ShortKind, draw
from ..faults import TroubleKind
from ..plant.truth import Run
from ..scenario import Scenario
from ..supervision.closed_loop import obey
from .limit import at_the_limit
from .noise_floor import margin_over_noise
from .obeyed import LONG_S, SHORT_S, draw_obeyed, is_undecided, score_obeyed
from .outcome import Outcome
from .scoring import score
from .series import CRAWLS_HZ, HEALTHY_CASE_S, KINDS, kind_of, split_name
from .watcher import Watcher, as_read

_CALIBRATION_S = 4.0
_TROUBLE_S = 1.5
_DEFECT_SEVERITY, _CRAWL_SEVERITY = 0.03, 0.05


class _Place(NamedTuple):
    series: str
    kind: str | None
    machine: str
    seed: int
    random: np.random.Generator


@dataclass(frozen=True)
class SimulatedPlan:
    configs: dict[str, Config | Literal["random"]]
    seed: int = 0
    severities: tuple[float, float] = (0.01, 0.1)
    """Drawn evenly in the logarithm."""
    solver: Solver | None = None
    """In place of each config's."""
    calibrated: bool = False
    """Each drive is first calibrated while healthy, on another motion."""
    real_coils: bool = True
    """Otherwise a random machine's shorts are as simple as a named machine's."""

    def __post_init__(self) -> None:
        least, most = self.severities
        if not 1e-4 <= least <= most <= 0.5:
            raise InputError(f"severities must rise within 0.0001 to 0.5, not {least} to {most}")
        if not 0 <= self.seed < 2**63:
            raise InputError(f"the seed must be 0 to 2**63 - 1, not {self.seed}")

    def draw(self, case: str) -> tuple[Scenario, str, str | None]:
        """The case's scenario, the name of its machine, and the kind of its fault."""
        place = self._place(case)
        scenario = self._scenario(place)
        if place.series == "limit-short":
            scenario = at_the_limit(scenario, self._watcher(case).watch)
        return scenario, place.machine, place.kind

    def _scenario(self, place: _Place) -> Scenario:
        series, kind, machine, seed, random = place
        config = self.configs[machine]
        drawn = partial(draw, config, seed, real_coils=self.real_coils)
        match series:
            case "healthy":
                return drawn(duration_s=HEALTHY_CASE_S)
            case "obeyed-drive":
                return draw_obeyed(partial(drawn, duration_s=HEALTHY_CASE_S), str(kind), random)
            case "trouble":
                return drawn(duration_s=_TROUBLE_S, trouble=cast(TroubleKind, kind))
            case "defect" | "habit":
                return drawn(duration_s=_TROUBLE_S, defect=kind)
            case "defect-short" | "habit-short" | "spare-short":
                return drawn(_DEFECT_SEVERITY, duration_s=_TROUBLE_S, defect=kind)
            case "crawl-short":
                crawl_hz = CRAWLS_HZ[str(kind)]
                return draw_crawl(config, seed, _CRAWL_SEVERITY, crawl_hz, self.real_coils)
            case "limit-short":  # the detector's own figure sizes it later, in parts of a turn too
                lag_deg = None if config == RANDOM and self.real_coils else 0.0
                manoeuvre = cast(Manoeuvre, kind)
                bolted = drawn(0.01, loop_lag_deg=lag_deg, contact_ratio=0, manoeuvre=manoeuvre)
                return without_turns(bolted)
        severity = math.exp(random.uniform(*np.log(self.severities)))
        severity = min(max(severity, self.severities[0]), self.severities[1])
        shorted = partial(drawn, severity, whole_turns_within=self.severities)
        if series == "obeyed-short":
            return draw_obeyed(partial(shorted, duration_s=SHORT_S), str(kind), random)
        return shorted(duration_s=5.0 if kind == "growing" else 1.0, kind=cast(ShortKind, kind))

    def _place(self, case: str) -> _Place:
        series, number = split_name(case)
        machines = list(self.configs)
        random = np.random.default_rng([self.seed, list(KINDS).index(series), number])
        kind, seed = kind_of(series, number, len(machines)), int(random.integers(2**62))
        return _Place(series, kind, machines[number % len(machines)], seed, random)

    def commissioning(self, case: str) -> Scenario:
        """The case's drive while it is healthy, in ramps of its own. A standing defect is there."""
        place = self._place(case)
        config, tested = self.configs[place.machine], self._scenario(place)
        other = draw(
            config, place.seed, duration_s=_CALIBRATION_S, manoeuvre="ramps", motion_seed=1
        )
        stands = place.kind in FLAWS and not FLAWS[place.kind].sudden
        return replace(
            tested,
            duration_s=other.duration_s,
            seed=other.seed,
            motion=other.motion,
            shorts=(),
            troubles=tested.troubles if stands else (),
        )

    def _watcher(self, case: str) -> Watcher:
        config = self._scenario(self._place(case)).config
        settings = replace(config.detector, solver=self.solver or config.detector.solver)
        # A config's calibration is of one real drive, not of the drives drawn here.
        watcher = Watcher(config.machine, settings)
        return watcher.calibrated_on(self.commissioning(case)) if self.calibrated else watcher

    def trace(self, case: str) -> tuple[Outcome, Run, list[Estimate]]:
        place, watcher = self._place(case), self._watcher(case)
        scenario, at_limit = self._scenario(place), place.series == "limit-short"
        if place.series.startswith("obeyed"):
            return _obeyed(case, place, scenario, watcher)
        if at_limit:
            scenario = at_the_limit(scenario, watcher.watch)
        run = as_read(scenario)
        estimates = watcher.process(run.samples)
        # A detector that claims to see a short is held to that, whatever the bound says.
        may_be_faint = bool(scenario.shorts) and not at_limit
        outcome = replace(
            score(case, scenario, run.truth, estimates, watcher.calibration is not None),
            series=place.series,
            machine=place.machine,
            kind=place.kind,
            in_noise=may_be_faint and margin_over_noise(scenario, run.truth) < 1,
            refusal=watcher.refusal,
        )
        return outcome, run, estimates

    def judge(self, case: str) -> Outcome:
        return self.trace(case)[0]


def _obeyed(
    case: str, place: _Place, scenario: Scenario, watcher: Watcher
) -> tuple[Outcome, Run, list[Estimate]]:
    told = replace(
        scenario.config,
        machine=watcher.machine,
        detector=watcher.settings,
        calibration=watcher.calibration,
    )
    obeyed, short = obey(scenario, told), next(iter(scenario.shorts), None)
    scored = score_obeyed(scenario, obeyed)
    if is_undecided(scored):
        scenario = replace(scenario, duration_s=LONG_S)
        obeyed = obey(scenario, told)
        scored = score_obeyed(scenario, obeyed)
    outcome = Outcome(
        case,
        "obeyed",
        place.machine,
        place.kind,
        severity=short.severity if short else None,
        phase=short.phase if short else None,
        onset_s=short.start_s if short else None,
        series=place.series,
        refusal=watcher.refusal,
        obeyed=scored,
    )
    return outcome, obeyed.run, obeyed.estimates
