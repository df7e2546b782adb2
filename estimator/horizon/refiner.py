"""Hands a horizon's Gauss-Newton start to IPOPT, here or on another thread."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from time import perf_counter
from typing import TYPE_CHECKING

from ..estimate import Estimate
from ..model.samples import FloatArray
from ..model.settings import Solver
from .ranking import Candidate

if TYPE_CHECKING:
    from .ipopt import Ipopt

# Makes the estimate from a solution, its solver's name and that solver's milliseconds.
Reading = Callable[[FloatArray | None, Solver, float], Estimate]
_Outcome = tuple[FloatArray | None, float]


class Refiner:
    def __init__(
        self, time_limit_s: float, executor: Executor | None, like: "Refiner | None" = None
    ) -> None:
        """It shares its IPOPT with the one that it is `like`."""
        self._time_limit_s, self._executor = time_limit_s, executor
        self._ipopt: list[Ipopt] = like._ipopt if like else []  # built on first use
        self._running: Future[_Outcome] | None = None
        self._awaited: Reading | None = None
        self._solved: tuple[Candidate, _Outcome] | None = None
        self.fallbacks = 0

    def solve(self, short: Candidate) -> _Outcome:
        if not self._ipopt:
            from .ipopt import Ipopt  # CasADi is slow to load, and Gauss-Newton does without

            self._ipopt.append(Ipopt(self._time_limit_s))
        began_s, ranking = perf_counter(), short.ranking
        z = self._ipopt[0].solve(
            ranking.reduced[0], ranking.hypotheses.records[short.row], short.solution
        )
        if z is not None:
            self._solved = short, (z, 0.0)
        return z, 1e3 * (perf_counter() - began_s)

    def _read(self, read: Reading, outcome: _Outcome) -> Estimate:
        z, solve_ms = outcome
        self.fallbacks += z is None
        return read(z, "gauss-newton" if z is None else "ipopt", solve_ms)

    def refine(self, short: Candidate, read: Reading) -> Estimate | None:
        """The estimate, or None where `collect` will bring it."""
        if self._solved and self._solved[0] is short:  # no window has ended since
            return self._read(read, self._solved[1])
        if self._executor is None:
            return self._read(read, self.solve(short))
        if self._running and not self._running.done():
            return self._read(read, (None, 0.0))
        self._running, self._awaited = self._executor.submit(self.solve, short), read
        return None

    def collect(self, now: bool = False) -> Estimate | None:
        """The awaited estimate once IPOPT is done; `now` makes Gauss-Newton's stand in."""
        if self._awaited is None or self._running is None:
            return None
        done = self._running.done()
        if not (done or now):
            return None
        awaited, self._awaited = self._awaited, None
        return self._read(awaited, self._running.result() if done else (None, 0.0))

    def abandon(self) -> None:
        """A newer estimate has made the awaited one out of date."""
        self._awaited = None
