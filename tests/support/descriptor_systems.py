"""Descriptor systems whose properties are known by construction, and a test of any observer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.stats import ortho_group


@dataclass(frozen=True)
class System:
    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def matrices(self):
        return self.E, self.A, self.B, self.C, self.D


def mixing(random, size, decades=1.0):
    """A dense matrix whose condition number is at most 10 ** decades."""
    if size < 2:
        return np.eye(size)
    left, right = ortho_group.rvs(size, size=2, random_state=random)
    return left * 10 ** random.uniform(-decades / 2, decades / 2, size) @ right


def scrambled(system, random, decades=1.0):
    S, T = (mixing(random, size, decades) for size in system.E.shape)
    return System(S @ system.E @ T, S @ system.A @ T, S @ system.B, system.C @ T, system.D)


@dataclass(frozen=True)
class Units:
    """Other units for every equation and signal, and for time."""

    equations: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    rate: float

    @classmethod
    def draw(cls, system, random, decades):
        sizes = (*system.E.shape, *system.D.shape[::-1])
        factors = [10 ** random.uniform(-decades, decades, size) for size in sizes]
        return cls(*factors, 10 ** random.uniform(-decades, decades))

    def apply(self, system):
        rows, outputs = self.equations[:, None], self.outputs[:, None]
        return System(
            rows * system.E * self.states / self.rate,
            rows * system.A * self.states,
            rows * system.B * self.inputs,
            outputs * system.C * self.states,
            outputs * system.D * self.inputs,
        )

    def undo(self, observer):
        signals, states = np.append(1 / self.inputs, self.outputs), self.states[:, None]
        return replace(
            observer,
            A=observer.A / self.rate,
            B=observer.B * signals / self.rate,
            C=states * observer.C,
            D=states * observer.D * signals,
            W=states * observer.W * signals * self.rate,
        )


def random_system(random, flaw=None, trivial_parts=True):
    """Kronecker blocks side by side. Only a `flaw` keeps it from having an ODE observer."""
    inputs = random.integers(1, 3)
    blocks = []

    def add(E, A, B=None, C=None):
        E, A = np.array(E, dtype=float), np.array(A, dtype=float)
        B = random.normal(size=(len(E), inputs)) if B is None else B
        C = np.zeros((0, E.shape[1])) if C is None else np.array(C, dtype=float)
        blocks.append((E, A, B, C))

    n = random.integers(1, 5)
    add(np.eye(n), random.normal(size=(n, n)), C=random.normal(size=(random.integers(1, 3), n)))
    if random.random() < 0.5:  # stable, and unseen
        add([[1]], [[-random.uniform(0.5, 3)]])
    if random.random() < 0.5:  # algebraic
        add([[0]], [[1]])
    if random.random() < 0.5:  # index 2 or 3, measured at its head
        k = random.integers(2, 4)
        add(np.eye(k, k=1), np.eye(k), C=np.eye(1, k))
    if random.random() < 0.5:  # under-determined, and measured
        add([[1, 0]], [[0, 1]], C=random.normal(size=(2, 2)))
    if random.random() < 0.5:  # over-determined: it constrains the input
        add([[1], [0]], [[0], [1]])
    if trivial_parts and random.random() < 0.5:  # not impulse observable, but always zero
        k = random.integers(2, 4)
        add(np.eye(k, k=1), np.eye(k), B=np.zeros((k, inputs)))
    if random.random() < 0.3:  # 0 = 0
        add(np.zeros((1, 0)), np.zeros((1, 0)), B=np.zeros((1, inputs)))
    if flaw == "unstable":
        add([[1]], [[random.uniform(0.1, 3)]])
    elif flaw == "marginal":
        add(np.eye(2), [[0, 1], [-random.choice([0, 2]), 0]])
    elif flaw == "derivative":  # an input of its own, so that nothing else reveals its slope
        add(np.eye(2, k=1), np.eye(2), B=np.zeros((2, inputs)))
    elif flaw == "free":
        add([[1, 0]], [[0, 1]])
    E, A, C = (block_diag(*(block[i] for block in blocks)) for i in (0, 1, 3))
    B = np.vstack([block[2] for block in blocks])
    if flaw == "derivative":
        B = np.column_stack([B, np.eye(len(B))[-1]])
    return System(E, A, B, C, random.normal(size=(len(C), B.shape[1])))


def tracking_error(system, observer, frequencies=(0.3 + 0.7j, 1.1 + 2.9j)):
    """The worst error on the solutions [x; u] exp(st), which come from a null space alone."""
    n, worst = system.E.shape[1], 0.0
    for s in frequencies:
        solutions = null_space(np.hstack([s * system.E - system.A, -system.B]), rcond=1e-13)
        x, u = solutions[:n], solutions[n:]
        w = np.vstack([u, system.C @ x + system.D @ u])
        z = np.linalg.solve(s * np.eye(len(observer.A)) - observer.A, observer.B @ w)
        estimate = observer.C @ z + (observer.D + s * observer.W) @ w
        worst = max(worst, np.abs(estimate - x).max(initial=0.0))
    return worst
