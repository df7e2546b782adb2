"""The horizon's program, its two solvers, and the hand-over between them."""

import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cache

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from watched_drives import CHEAP, ONSET_S, first_fault, steady, thesis_run

from turnwatch.estimator import Detector, DetectorSettings, Estimate
from turnwatch.estimator.generated.kernels import short_coefficients
from turnwatch.estimator.horizon import program as p
from turnwatch.estimator.horizon.ipopt import Ipopt
from turnwatch.estimator.horizon.refiner import Refiner
from turnwatch.estimator.model import equations
from turnwatch.estimator.numerics.symbols import record
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate

PATIENT_S = 60.0
MACHINE = steady("thesis").machine
SEVERITIES = slice(p.AXIS)
SHORTS = {
    "plain": ("thesis", Short(0.02, start_s=ONSET_S)),
    "lagging": ("servo", Short(0.08, "b", leakage_h=3e-5, start_s=ONSET_S)),
    "off its axis": ("interior-magnet", Short(0.02, "c", axis_offset_deg=15, start_s=ONSET_S)),
    "saturating": ("traction", Short(0.01, "b", start_s=ONSET_S)),
    "two phases": ("thesis", Short(0.04, start_s=ONSET_S), Short(0.02, "c", start_s=ONSET_S)),
}
SAME_COST = 0.05  # chi-squared: a quarter of a standard deviation apart
seeds = st.integers(0, 2**32)


class Manual(Executor):
    """Keeps what it is given. A job is done when a test says so, or at once with `outcome`."""

    def __init__(self, outcome=None):
        self.programs, self.futures, self._outcome = [], [], outcome

    def submit(self, solve, program):
        self.programs.append(program)
        self.futures.append(Future())
        if self._outcome:
            self.futures[-1].set_result(self._outcome)
        return self.futures[-1]


@cache
def drive(case):
    name, *shorts = SHORTS[case]
    scenario = steady(name, duration_s=0.6, shorts=tuple(shorts))
    return scenario.machine, simulate(scenario).samples


@cache
def programs_of(case):
    """As a detector hands them to IPOPT, from the onset until the horizon has moved on."""
    (machine, samples), executor = drive(case), Manual(outcome=(None, 0.0))
    Detector(machine, executor=executor).process(samples)
    assert len(executor.programs) >= 4
    return [
        (one.ranking.reduced[0], one.ranking.hypotheses.records[one.row], one.solution)
        for one in executor.programs
    ]


@cache
def ipopt(warm):
    return Ipopt(PATIENT_S, warm)


@cache
def symbolic():
    z, basis = casadi.SX.sym("z", p.SHORT_VARIABLES), record("basis", p.BASIS)
    c = equations.short_coefficients(z, basis)
    return casadi.Function("c", [z, *vars(basis).values()], [c, casadi.jacobian(c, z)])


def cost(z, moments, hypothesis):
    """As `program.py` states it."""
    c = np.r_[z[p.RIVAL : p.SLOPE] @ hypothesis["directions"], z[p.SLOPE :]]
    c[:6] += symbolic()(z[: p.RIVAL], *moments["basis"].item())[0].full().ravel()
    prior = hypothesis["precision"] @ (z - hypothesis["usual"]) ** 2
    return c @ (moments["gram"] @ c - 2 * moments["pull"]) + prior


def compiled(z, *basis):
    c, slopes = np.zeros(6), np.zeros((6, p.SHORT_VARIABLES))
    short_coefficients(z, np.array([basis], p.BASIS)[0], c, slopes)
    return c, slopes


@given(seeds, st.floats(-1, 1), st.floats(0.01, 2), st.floats(0.3, 5))
def test_the_compiled_coefficients_and_slopes_are_the_symbolic_ones(seed, axis_rad, speed, lag):
    z = np.random.default_rng(seed).uniform(0, (0.9, 0.9, 0.9, 0.5, 4))
    basis = axis_rad, speed, (-1.0) ** seed, lag
    for found, expected in zip(compiled(z, *basis), symbolic()(z, *basis), strict=True):
        np.testing.assert_allclose(found, expected.full().squeeze(), rtol=1e-9, atol=1e-12)


@given(st.floats(0.001, 0.9), st.floats(-3, 5), st.floats(0.01, 2), st.floats(0.3, 5))
def test_the_two_terms_add_up_to_the_loops_admittance(size, loop, speed, lag):
    once, change = compiled(np.array([size, 0, 0, 0, loop]), 0.0, speed, 1.0, lag)[0][::3]
    passed = 1 / (1 + 1j * speed * lag)
    expected = 1 / (1 / size + 1j * speed * np.exp(loop))
    assert passed * (once + change * (passed - 1)) == pytest.approx(expected)


@pytest.mark.parametrize("case", SHORTS)
def test_the_solvers_agree_on_an_optimum_that_scipy_cannot_better(case):
    for moments, hypothesis, start in programs_of(case):
        quick, exact = start["z"], ipopt(warm=True).solve(moments, hypothesis, start)
        assert exact[SEVERITIES] == pytest.approx(quick[SEVERITIES], rel=0.005, abs=1e-5)
        least = cost(exact, moments, hypothesis)
        assert start["cost"] == pytest.approx(cost(quick, moments, hypothesis))
        assert start["cost"] == pytest.approx(least, abs=SAME_COST)
        assert gain_by_scipy(exact, moments, hypothesis, start) < SAME_COST


def gain_by_scipy(z, moments, hypothesis, start):
    stds, first = (start["curvature"].diagonal() + 1) ** -0.5, cost(z, moments, hypothesis)
    bounds = np.column_stack([hypothesis["low"] / stds, hypothesis["high"] / stds])
    return -minimize(
        lambda x: cost(x * stds, moments, hypothesis) - first, z / stds, bounds=bounds
    ).fun


@pytest.mark.parametrize("case", SHORTS)
def test_ipopt_gets_there_from_a_poor_start(case):
    for moments, hypothesis, start in programs_of(case):
        poor = start.copy()
        poor["z"][: p.LOOP] = 0.3, 0.3, 0.3, -0.3
        poor["z"], poor["gradient"] = np.clip(poor["z"], hypothesis["low"], hypothesis["high"]), 0.0
        assert cost(poor["z"], moments, hypothesis) > start["cost"] + 100
        found = ipopt(warm=False).solve(moments, hypothesis, poor)
        assert cost(found, moments, hypothesis) == pytest.approx(start["cost"], abs=SAME_COST)


def test_ipopt_gives_nothing_for_a_program_that_holds_a_nan_and_then_carries_on():
    moments, hypothesis, start = programs_of("plain")[0]
    broken = moments.copy()
    broken["pull"][0] = np.nan
    assert ipopt(warm=True).solve(broken, hypothesis, start) is None
    found = ipopt(warm=True).solve(moments, hypothesis, start)
    assert found[0] == pytest.approx(start["z"][0], rel=0.005)


def read(solution, solver, solve_ms):
    return Estimate(
        0.0,
        "fault",
        severity=0.1 if solution is None else solution[0],
        solver=solver,
        solve_ms=solve_ms,
    )


@pytest.fixture
def waiting():
    """A refiner whose thread is at work on a program with a severity of 0.1."""
    program, executor = object(), Manual()
    refiner = Refiner(PATIENT_S, executor)
    assert refiner.refine(program, read) is None and refiner.collect() is None
    return refiner, executor, program


def test_a_threads_answer_is_collected_once(waiting):
    refiner, executor, _ = waiting
    executor.futures[0].set_result((np.full(p.VARIABLES, 0.2), 3.0))
    assert refiner.collect() == read([0.2], "ipopt", 3.0)
    assert refiner.collect(now=True) is None and refiner.fallbacks == 0


def test_gauss_newton_stands_in_for_a_thread_that_failed(waiting):
    refiner, executor, _ = waiting
    executor.futures[0].set_result((None, 3.0))
    assert refiner.collect() == read([0.1], "gauss-newton", 3.0) and refiner.fallbacks == 1


def test_nothing_queues_behind_a_late_solve_and_its_answer_is_dropped(waiting):
    refiner, executor, program = waiting
    stand_in = read([0.1], "gauss-newton", 0.0)
    assert refiner.collect(now=True) == stand_in and refiner.refine(program, read) == stand_in
    assert (len(executor.futures), refiner.fallbacks) == (1, 2)
    executor.futures[0].set_result((np.full(p.VARIABLES, 0.2), 3.0))
    assert refiner.collect() is None
    assert refiner.refine(program, read) is None and len(executor.futures) == 2


def test_an_abandoned_answer_never_comes(waiting):
    refiner, executor, _ = waiting
    refiner.abandon()
    executor.futures[0].set_result((np.full(p.VARIABLES, 0.2), 3.0))
    assert refiner.collect(now=True) is None and refiner.fallbacks == 0


def test_ipopt_is_the_default_and_runs_only_for_a_short():
    samples, patient = drive("plain")[1], DetectorSettings(ipopt_time_limit_s=PATIENT_S)
    exact, cheap = (Detector(MACHINE, one).process(samples) for one in (patient, CHEAP))
    tripped = exact.index(first_fault(exact)) + 1
    assert "ipopt" not in {e.solver for e in exact[:tripped] + cheap}
    assert [e.solver for e in exact[tripped:]].count("ipopt") == len(programs_of("plain"))
    assert exact[-1].counters["solver_fallbacks"] == 0
    assert [e.severity for e in cheap] == pytest.approx([e.severity for e in exact], 0.01, 1e-4)


def test_gauss_newton_stands_in_by_name_when_ipopt_overruns():
    detector = Detector(MACHINE, DetectorSettings(ipopt_time_limit_s=1e-9))
    estimates = detector.process(drive("plain")[1])
    sized = estimates[estimates.index(first_fault(estimates)) + 1 :]
    assert {e.solver for e in sized} == {"gauss-newton"}
    assert estimates[-1].counters["solver_fallbacks"] == len(programs_of("plain"))
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.03)


def test_a_solve_that_never_ends_holds_no_trip_up():
    released = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        executor.submit(released.wait)
        try:
            estimates = Detector(MACHINE, executor=executor).process(thesis_run(0.02).samples)
        finally:
            released.set()
    assert first_fault(estimates).t < 0.5 + 3 / 46.7  # three periods
    assert estimates[-1].solver == "gauss-newton"
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.01)


def test_warming_up_leaves_nothing_to_load_at_a_trip(tmp_path):
    np.save(tmp_path / "rows.npy", thesis_run(0.02).samples.rows)
    program = """
import sys, numba, numpy as np
from turnwatch.estimator import Calibration, Detector, SampleBlock
from turnwatch.service import load_config

def loaded():
    modules = [m for name, m in sys.modules.items() if name.startswith("turnwatch.")]
    values = {id(v): v for module in modules for v in vars(module).values()}.values()
    kernels = [v for v in values if isinstance(v, numba.core.dispatcher.Dispatcher)]
    return {(kernel.__name__, len(kernel.signatures)) for kernel in kernels}

machine = load_config("thesis").machine
detector = Detector(machine, calibration=Calibration())
detector.warm_up()
before = loaded()
assert detector.process(SampleBlock(np.load(sys.argv[1])))[-1].state == "fault"
print(sorted(loaded() - before), len(before) > 30)
"""
    command = [sys.executable, "-c", program, tmp_path / "rows.npy"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "[] True\n", result.stderr
