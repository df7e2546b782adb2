"""Writes `kernels.py` from the model's equations: `python -m turnwatch.estimator.generated`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import casadi
from casadi import SX

from ..horizon.program import BASIS, SHORT_VARIABLES
from ..model import equations as model
from ..model import states as s
from ..model.nominal import NOMINAL
from ..model.point import POINT
from ..numerics.symbols import Complex, record, vector

PATH = Path(__file__).with_name("kernels.py")
_HEAD = '''"""Made from `model/equations.py` by `make generate`. Do not edit."""

# fmt: off
import math

from ..model.samples import FloatArray
from ..numerics.compiled import Record, kernel
'''
_FORMS = {
    casadi.OP_ADD: "{} + {}",
    casadi.OP_SUB: "{} - {}",
    casadi.OP_MUL: "{} * {}",
    casadi.OP_DIV: "{} / {}",
    casadi.OP_NEG: "-{}",
    casadi.OP_TWICE: "2 * {}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_INV: "1 / {}",
    casadi.OP_SIN: "math.sin({})",
    casadi.OP_COS: "math.cos({})",
    casadi.OP_SQRT: "math.sqrt({})",
    casadi.OP_EXP: "math.exp({})",
}
_LONGEST_TERM = 38  # so that two fit on a line


def _statements(outputs: dict[str, SX]) -> Iterator[str]:
    """Straight-line code. A value gets a name where it is used twice, or is long."""
    values = casadi.cse(casadi.vertcat(*outputs.values()))
    roots = [values[place] for place in range(len(outputs))]
    uses: Counter[int] = Counter()

    def count(node: SX) -> None:
        uses[node.element_hash()] += 1
        if uses[node.element_hash()] == 1:
            for operand in _operands(node) * (2 if node.op() == casadi.OP_SQ else 1):
                count(operand)

    names: dict[int, str] = {}
    lines: list[str] = []

    def text(node: SX) -> str:
        if node.is_constant():
            return repr(float(node))
        if (key := node.element_hash()) in names:
            return names[key]
        leaf = node.is_symbolic()
        term = node.name() if leaf else _FORMS[node.op()].format(*map(text, _operands(node)))
        term = re.sub(r"^(math\.\w+)\((\(.*\))\)$", r"\1\2", term)  # one pair of brackets will do
        if uses[key] == 1 and len(term) < _LONGEST_TERM:
            return term if leaf or term.startswith("math") else f"({term})"
        names[key] = f"t{len(names)}"
        lines.append(f"{names[key]} = {term}")
        return names[key]

    for root in roots:
        count(root)
    results = [text(root) for root in roots]
    yield from lines
    for target, result in zip(outputs, results, strict=True):
        yield f"{target} = {result[1:-1] if result.startswith('(') else result}"


def _operands(node: SX) -> list[SX]:
    return [] if node.is_leaf() else [node.dep(place) for place in range(node.n_dep())]


def _kernel(signature: str, outputs: dict[str, SX], result: str = "") -> str:
    lines = [*_statements(outputs), *[f"return {result}"] * bool(result)]
    return f"\n\n@kernel\ndef {signature}:\n" + "".join(f"    {line}\n" for line in lines)


def _parts(**values: Complex) -> dict[str, SX]:
    return {
        f"{name}_{part}": SX(getattr(value, part))
        for name, value in values.items()
        for part in ("real", "imag")
    }


def _nonzeros(name: str, rows: SX, x: SX, columns: Sequence[int]) -> dict[str, SX]:
    """Of the Jacobian. What is always zero is not written."""
    slopes = {column: casadi.jtimes(rows, x[column], SX(1)) for column in columns}
    return {
        f"{name}[{row}, {column}]": casadi.densify(slope[row])
        for row in range(rows.numel())
        for column, slope in slopes.items()
        if not slope[row].is_zero()
    }


def source() -> str:
    x, nominal, point = vector("x", s.STATES), record("nominal", NOMINAL), record("point", POINT)
    z, basis = vector("z", SHORT_VARIABLES), record("basis", BASIS)
    gained, flux = model.gained_flux_wb(x, nominal, point), model.flux_misfit_wb(x, nominal, point)
    misfit = casadi.vertcat(flux.real, flux.imag, model.angle_misfit_rad(x, point))
    feed = casadi.vertcat(gained.real, gained.imag)
    sums = casadi.vertcat(*model.current_sum(x, SX.sym("speed_share")))
    coefficients, slow = model.short_coefficients(z, basis), range(s.FAST, s.MAP)

    def on_axis(outputs: dict[str, SX]) -> dict[str, SX]:
        """The point's axis is at the estimated angle."""
        values = casadi.substitute(casadi.vertcat(*outputs.values()), point.angle_rad, x[s.ANGLE])
        return {target: values[place] for place, target in enumerate(outputs)}

    given = "x: FloatArray, nominal: Record, point: Record"
    currents = _parts(
        terminal=model.terminal_current_a(x, nominal, point),
        winding=model.winding_current_a(x, nominal, point),
    )
    return _HEAD + "".join(
        (
            _kernel(
                "winding_voltage_v(x: FloatArray, point: Record) -> complex",
                _parts(v=model.winding_voltage_v(x, point)),
                "complex(v_real, v_imag)",
            ),
            _kernel(
                f"currents_a({given}) -> tuple[complex, complex]",
                currents,
                "complex(terminal_real, terminal_imag), complex(winding_real, winding_imag)",
            ),
            _kernel(
                f"gained_flux_wb({given}) -> complex",
                _parts(gained=gained),
                "complex(gained_real, gained_imag)",
            ),
            _kernel(
                f"misfits({given}, out: FloatArray) -> None",
                on_axis({f"out[{row}]": misfit[row] for row in range(3)}),
            ),
            _kernel(
                f"fast_jacobian({given}, out: FloatArray) -> None",
                on_axis(_nonzeros("out", misfit, x, range(s.FAST))),
            ),
            _kernel(
                f"slow_jacobian(\n    {given}, feed: FloatArray, out: FloatArray\n) -> None",
                on_axis(_nonzeros("feed", feed, x, slow) | _nonzeros("out", misfit, x, slow)),
            ),
            _kernel(
                "sum_jacobian(speed_share: float, out: FloatArray) -> None",
                _nonzeros("out", sums, x, slow),
            ),
            _kernel(
                "short_coefficients(\n"
                "    z: FloatArray, basis: Record, out: FloatArray, slopes: FloatArray\n) -> None",
                {f"out[{row}]": coefficients[row] for row in range(coefficients.numel())}
                | _nonzeros("slopes", coefficients, z, range(SHORT_VARIABLES)),
            ),
        )
    )


if __name__ == "__main__":
    PATH.write_text(source(), encoding="utf-8")
