"""Complex numbers and records of CasADi symbols, each named as a kernel would reach its value."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import TypeAlias

import casadi
import numpy as np

Real: TypeAlias = casadi.SX | float


@dataclass(frozen=True)
class Complex:
    real: Real
    imag: Real = 0.0

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | Real") -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )


def vector(name: str, size: int) -> casadi.SX:
    return casadi.vertcat(*(casadi.SX.sym(f"{name}[{place}]") for place in range(size)))


def pair(values: casadi.SX, place: int) -> Complex:
    return Complex(values[place], values[place + 1])


def record(name: str, dtype: np.dtype[np.void]) -> SimpleNamespace:
    """Of its fields that are numbers, or rows of them."""

    def symbol(path: str, kind: str) -> Complex | casadi.SX:
        if kind == "c":
            return Complex(casadi.SX.sym(f"{path}.real"), casadi.SX.sym(f"{path}.imag"))
        return casadi.SX.sym(path)

    fields = SimpleNamespace()
    for field in dtype.names or ():
        path, kind, shape = f"{name}.{field}", dtype[field].base.kind, dtype[field].shape
        row = [symbol(f"{path}[{place}]", kind) for place in range(shape[0])] if shape else None
        setattr(fields, field, row or symbol(path, kind))
    return fields
