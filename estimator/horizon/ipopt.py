"""The horizon's program in CasADi: built once, and solved by IPOPT."""

from typing import Any

import casadi
import numpy as np

from ..model.equations import short_coefficients
from ..model.samples import FloatArray
from ..numerics.compiled import Record
from ..numerics.symbols import record
from .program import BASIS, CHANGES, COEFFICIENTS, RIVAL, SLOPE, VARIABLES

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it would read any ipopt.opt in the working directory
    "tol": 1e-3,
    "compl_inf_tol": 1e-3,
    "bound_relax_factor": 0.0,
}
_COLD = {"mu_strategy": "adaptive", "tol": 1e-9}
# A warm start needs the multipliers, a small barrier and small pushes off the bounds.
_WARM = {
    "max_iter": 30,
    "nlp_scaling_method": "none",  # variables are counted in standard deviations
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-7,
    "warm_start_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-12,
}


def _program() -> dict[str, Any]:
    sym, basis = casadi.SX.sym, record("basis", BASIS)
    scaled, scale, usual, precision = (sym(name, VARIABLES) for name in "xsup")
    gram, pull = sym("gram", COEFFICIENTS, COEFFICIENTS), sym("pull", COEFFICIENTS)
    directions, z = sym("directions", CHANGES, SLOPE - RIVAL), scaled * scale
    changes = directions @ z[RIVAL:SLOPE]
    changes[:6] += short_coefficients(z, basis)
    c = casadi.vertcat(changes, z[SLOPE:])
    cost = casadi.dot(c, gram @ c - 2 * pull) + casadi.dot(precision, (z - usual) ** 2)
    given = casadi.vec(gram), pull, *vars(basis).values(), casadi.vec(directions), usual, precision
    return {"x": scaled, "p": casadi.vertcat(*given, scale), "f": cost}


class Ipopt:
    """One solver with its buffers; use it from one thread at a time.

    A `warm` one expects the compiled solver's answer and gradient in each solution.
    """

    def __init__(self, time_limit_s: float, warm: bool = True) -> None:
        options: dict[str, Any] = {
            "ipopt": _OPTIONS | (_WARM if warm else _COLD) | {"max_wall_time": time_limit_s},
            "print_time": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "show_eval_warnings": False,
        }
        self._solver = casadi.nlpsol("horizon", "ipopt", _program(), options)
        self._buffer: Any  # its type stubs lack the form that takes a memoryview
        self._buffer, self._run = self._solver.buffer()
        self._inputs = {
            name: np.zeros(self._solver.nnz_in(name))
            for name in ("x0", "p", "lbx", "ubx", "lam_x0")
        }
        self._solution = np.zeros(VARIABLES)
        for name, values in self._inputs.items():
            self._buffer.set_arg(self._solver.index_in(name), values.data)
        self._buffer.set_res(self._solver.index_out("x"), self._solution.data)

    def solve(self, moments: Record, hypothesis: Record, start: Record) -> FloatArray | None:
        """None where IPOPT failed or ran out of time."""
        inputs, scale = self._inputs, (start["curvature"].diagonal() + 1e-9) ** -0.5
        given = moments["gram"].ravel(), moments["pull"], moments["basis"].item()
        known = (hypothesis[name].ravel() for name in ("directions", "usual", "precision"))
        np.concatenate([*given, *known, scale], out=inputs["p"])
        low, high = hypothesis["low"], hypothesis["high"]
        for name, values in (("x0", start["z"]), ("lbx", low), ("ubx", high)):
            inputs[name][:] = values / scale
        inputs["lam_x0"][:] = -2 * start["gradient"] * scale
        self._run()
        # A failed solve raises nothing, and may hand the initial guess back.
        if not self._buffer.stats()["success"] or not np.isfinite(self._solution).all():
            return None
        z: FloatArray = np.clip(self._solution * scale, low, high)
        return z
