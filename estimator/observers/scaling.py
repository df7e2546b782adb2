"""Diagonal scalings that make rank decisions independent of units, that of time included.

As in Ward (1981), the logarithms of the nonzero entries are fitted to zero. Scales are powers of
two, so applying them rounds nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.samples import FloatArray
from .matrices import Descriptor
from .subspaces import norm

_ROUNDING = 1e-14  # this far below its row, its column and its matrix, an entry may be a lost zero
_WELL_SCALED = 1e-7
_OUTLIER_BITS = 6.0  # entries further below 1 than this lose their say in the fit
_REFITS = 8


@dataclass(frozen=True)
class Scaling:
    """Equations and outputs are multiplied by these; x = states * scaled x, and so for u."""

    equations: FloatArray
    outputs: FloatArray
    states: FloatArray
    inputs: FloatArray
    rate: float
    """A pole of the system is `rate` times that of the scaled one."""

    def apply(self, system: Descriptor) -> Descriptor:
        equations, outputs = self.equations[:, None], self.outputs[:, None]
        return Descriptor(
            equations * system.E * self.states * self.rate,
            equations * system.A * self.states,
            equations * system.B * self.inputs,
            outputs * system.C * self.states,
            outputs * system.D * self.inputs,
        )


def _to_unit(sizes: FloatArray | float) -> FloatArray:
    """Powers of two that bring each size near 1."""
    return np.asarray(np.exp2(-np.round(np.log2(np.where(np.asarray(sizes) > 0, sizes, 1.0)))))


def _largest(matrix: FloatArray, axis: int) -> FloatArray:
    return np.asarray(np.abs(matrix).max(axis=axis, initial=0.0))


def _blocks(system: Descriptor) -> Iterator[tuple[FloatArray, int, int, FloatArray]]:
    """|E|, |A|, |B|, |C|, |D|, each with its corner in [sE - A, B; C, D].

    And for each entry the least of the largest ones in its row, its column and its matrix.
    """
    rows, states = system.E.shape
    whole = np.abs(np.block([[system.A, system.B], [system.C, system.D]]))
    whole[:rows, :states] = np.maximum(whole[:rows, :states], np.abs(system.E))
    around = np.minimum.outer(_largest(whole, 1), _largest(whole, 0))
    corners = ((0, 0), (0, 0), (0, states), (rows, 0), (rows, states))
    for block, (top, left) in zip(vars(system).values(), corners, strict=True):
        sizes, (height, width) = np.abs(block), block.shape
        near = around[top : top + height, left : left + width]
        yield sizes, top, left, np.minimum(near, sizes.max(initial=0.0))


def _without_rounding_errors(system: Descriptor) -> Descriptor:
    """A row of nothing but rounding errors looks like an equation in small units.

    It is taken as zero if lost zeros show elsewhere, and all else is well scaled.
    """
    shows_lost_zeros, kept = False, []
    for sizes, _, _, around in _blocks(system):
        largest = sizes.max(initial=0.0)
        kept.append(sizes > _ROUNDING * largest)
        if np.any(sizes[kept[-1]] < _WELL_SCALED * largest):
            return system
        shows_lost_zeros |= bool(np.any((sizes > 1e-19 * largest) & (sizes < _ROUNDING * around)))
    if not shows_lost_zeros:
        return system
    return Descriptor(*(m * keep for m, keep in zip(vars(system).values(), kept, strict=True)))


def _fit_exponents(system: Descriptor, similarity: bool) -> FloatArray:
    """Base-2 exponents of rows, then columns, then the rate."""
    height, width = np.add(system.E.shape, system.D.shape)
    size = height + width + 1
    entries = []
    for index, (sizes, top, left, around) in enumerate(_blocks(system)):
        real = sizes > _ROUNDING * around
        i, j = np.nonzero(real)
        entries.append((i + top, height + left + j, np.full(len(i), index == 0), sizes[real]))
    rows, columns, in_e, sizes = map(np.concatenate, zip(*entries, strict=True))
    target, say = np.log2(sizes), np.where(in_e & similarity, 1e4, 1.0)
    # Each entry is scaled by its row and its column, and one of E by the rate too.
    unknowns = np.column_stack([rows, columns, np.full(len(rows), size - 1)])
    design = np.column_stack([np.ones((len(rows), 2)), in_e])
    pairs = size * unknowns[:, :, None] + unknowns[:, None, :]

    # Where the entries leave it open, keep the caller's unit of time rather than the others.
    ridge = np.diag(np.append(np.full(size - 1, 1e-9), 1e-5))
    weight = say
    for _ in range(_REFITS):
        weighted = weight[:, None] * design
        products = weighted[:, :, None] * design[:, None, :]
        normal = np.bincount(pairs.ravel(), products.ravel(), size**2).reshape(size, size)
        pull = np.bincount(unknowns.ravel(), (weighted * target[:, None]).ravel(), size)
        exponents = np.linalg.solve(normal + ridge, -pull)
        below = np.minimum((design * exponents[unknowns]).sum(axis=1) + target, 0.0)
        weight = say / (1 + (below / _OUTLIER_BITS) ** 2)
    return np.asarray(exponents)


def _fit(system: Descriptor, similarity: bool) -> Scaling:
    (rows, states), (outputs, inputs) = system.E.shape, system.D.shape
    factors = np.exp2(np.round(_fit_exponents(system, similarity)))
    parts = np.split(factors, np.cumsum([rows, outputs, states, inputs]))
    return Scaling(parts[0], parts[1], parts[2], parts[3], float(parts[4][0]))


def balance(system: Descriptor) -> tuple[Descriptor, Scaling]:
    """The system scaled so that E, A, the columns of B and the rows of C have norms near 1."""
    D = system.D
    system = _without_rounding_errors(replace(system, D=np.zeros_like(D)))  # no rank involves D
    fit = _fit(system, similarity=False)
    fitted = fit.apply(system)
    for_a = float(_to_unit(norm(fitted.A) or norm(fitted.E)))
    rate = fit.rate * float(_to_unit(for_a * norm(fitted.E)))
    outputs = fit.outputs * _to_unit(_largest(fitted.C, 1))
    inputs = fit.inputs * _to_unit(_largest(for_a * fitted.B, 0))
    scaling = Scaling(fit.equations * for_a, outputs, fit.states, inputs, rate)
    return scaling.apply(replace(system, D=D)), scaling


def balance_together(systems: Sequence[Descriptor]) -> Scaling:
    """One scaling for several systems with E = I, which keeps E = I."""
    A, B, C, D = (np.max([np.abs(getattr(s, name)) for s in systems], axis=0) for name in "ABCD")
    states = _fit(Descriptor(systems[0].E, A, B, C, D), similarity=True).states
    slowing = float(_to_unit(norm(A * states / states[:, None])))
    equations = slowing / states
    inputs = _to_unit(_largest(equations[:, None] * B, 0))
    outputs = _to_unit(_largest(np.hstack([C * states, D * inputs]), 1))
    return Scaling(equations, outputs, states, inputs, 1 / slowing)
