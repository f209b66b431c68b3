"""A functional's values at a few ordinary points, without compiling it."""

import numpy as np

from ..symbolic import evaluate
from .family import Family
from .mixture import Functional
from .variables import LAPLACIAN

# (rho, grad rho, tau) of two spins at three points
PROBE = np.array(
    [
        [[0.004, 0.3, 9.0], [0.003, 0.2, -7.0], [0.001, -0.4, 20.0], [0.002, 0.1, 5.0], [0.001, 0.7, 90.0]],
        [[0.002, 0.5, 6.0], [0.001, 0.6, 3.0], [-0.002, 0.1, 11.0], [0.001, 0.3, -8.0], [0.002, 0.4, 30.0]],
    ]
)
LAPLACIANS = np.array([[0.003, -0.9, 400.0], [0.004, 2.0, -60.0]])


def probe_for(family: Family) -> np.ndarray:
    """(2, variables, points)"""
    if family.reads.laplacian:
        return np.insert(PROBE, LAPLACIAN, LAPLACIANS, axis=1)
    return PROBE[:, : family.variables]


def energies_at_probe(functional: Functional, spins: int) -> np.ndarray:
    """Per particle."""
    program, values = functional.derivatives(spins, order=0)
    rows = np.concatenate(probe_for(functional.family)[:spins])
    variables = dict(zip([*program.inputs, *program.parameters], [*rows, *values], strict=True))
    return evaluate(program.outputs, variables)[0]
