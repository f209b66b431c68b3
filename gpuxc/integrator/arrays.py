"""The engine on plain arrays, for hosts other than PySCF."""

import math
import numbers
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .. import functionals
from ..backends.stages import Limits
from ..functionals import Functional
from ..functionals.family import Family
from ..system.shells import Shell, pack_shells
from ..threads import available_cores
from .checks import DEFAULT_TOLERANCE, checked_tolerance, symmetric_matrices
from .engine import Engine
from .pipeline import XCBuild

FAMILIES = {"lda": Family.LDA, "gga": Family.GGA, "mgga": Family.MGGA}


class Integrator:
    """Exchange-correlation integrals of one basis on one grid. Both are copied. Units are bohr and hartree.

    Density matrices of CuPy give matrices and densities of CuPy. Energies and electron counts are NumPy's.

    Args:
        shells: `(centre, l, exponents, coefficients)` for each shell, in the order of the matrices' rows.
            Coefficients multiply normalised primitives, as in basis-set files, and are used as given; a
            general contraction has a column for each function. Functions run m = -l ... l, but p is x, y, z.
        points: the grid, shaped (n, 3), in any order.
        weights: shaped (n,), of any sign.
        cartesian: use xx, xy, xz, yy, yz, zz and so on from d up, with only the radial part normalised.
        backend: "auto", "cpu" or "cuda".
        tolerance: the error allowed in the energy and in every matrix element; 0 drops nothing.
        threads: by default, as many as the process has cores.
        max_memory: working memory in MB; by default there is no limit.
    """

    def __init__(
        self,
        shells: Iterable[Shell],
        points: ArrayLike,
        weights: ArrayLike,
        *,
        cartesian: bool = False,
        backend: str = "auto",
        tolerance: float = DEFAULT_TOLERANCE,
        threads: int | None = None,
        max_memory: float | None = None,
    ) -> None:
        if threads is not None and not (isinstance(threads, numbers.Integral) and threads > 0):
            raise ValueError(f"threads is {threads!r}; give a whole number from 1 up, or None for all cores")
        if max_memory is not None and not (isinstance(max_memory, numbers.Real) and max_memory > 0):
            raise ValueError(
                f"max_memory is {max_memory!r}; give a positive number of MB, or None for no limit"
            )
        self._tolerance = checked_tolerance(tolerance)
        self._limits = Limits(threads or available_cores(), 1e6 * (max_memory or math.inf))
        self._engine = Engine(pack_shells(shells, cartesian), points, weights, backend)

    def restricted(self, functional: str | Functional, density_matrix: ArrayLike) -> XCBuild:
        """`(electrons, energy, matrix)` for a total density matrix (n, n), or for a stack (..., n, n).

        Exact exchange and VV10 are left to the caller. `gpuxc.functional(name)` gives the shares of the
        former: `exact_exchange` at short range and `long_range_exchange`, separated by `omega`.
        """
        electrons, energy, matrix = self._build(functional, self._matrices(density_matrix)[None])
        return XCBuild(electrons[0], energy, matrix[0])

    def unrestricted(self, functional: str | Functional, density_matrices: ArrayLike) -> XCBuild:
        """The same for alpha and beta matrices (2, ..., n, n). Electrons and matrix come for each spin."""
        matrices = self._matrices(density_matrices)
        if matrices.ndim < 3 or len(matrices) != 2:
            raise ValueError(
                f"the density matrices are shaped {matrices.shape}; give alpha and beta, as (2, n, n)"
            )
        return self._build(functional, matrices)

    def density(self, density_matrix: ArrayLike, family: str = "lda") -> np.ndarray:
        """The density variables at the points, shaped (..., variables, points) for matrices (..., n, n).

        "lda" gives rho, "gga" adds its x, y and z derivatives, and "mgga" adds tau = sum |grad psi|^2 / 2.
        """
        if str(family).lower() not in FAMILIES:
            raise ValueError(f"unknown family {family!r}; choose one of {', '.join(FAMILIES)}")
        matrices = self._matrices(density_matrix)
        stack = matrices.reshape(-1, *matrices.shape[-2:])
        density = self._engine.density(FAMILIES[family.lower()], stack, self._tolerance, self._limits)
        return density.reshape(matrices.shape[:-2] + density.shape[1:])

    def _matrices(self, matrices: ArrayLike) -> np.ndarray:
        return symmetric_matrices(matrices, self._engine.shells.function_count)

    def _build(self, functional: str | Functional, matrices: np.ndarray) -> XCBuild:
        if not isinstance(functional, Functional):
            functional = functionals.functional(functional)
        shape = matrices.shape
        stack = matrices.reshape(shape[0], -1, *shape[-2:])
        electrons, energy, matrix = self._engine.xc_build(functional, stack, self._tolerance, self._limits)
        return XCBuild(electrons.reshape(shape[:-2]), energy.reshape(shape[1:-2])[()], matrix.reshape(shape))
