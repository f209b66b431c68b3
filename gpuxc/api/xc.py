"""The jobs on a grid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import functionals
from ..backends.stages import Array, Gradients
from ..checks import (
    checked_values,
)
from ..functionals import Family, Functional
from ..functionals.external import AnyFunctional
from ..grid.quadrature import Quadrature
from ..molecular_grid import MolecularGrid
from ..system.atoms import summed_by_atom
from ..terms import vv10
from ..terms.xc import build, density, gradient, response
from ..terms.xc.build import XCBuild
from ..terms.xc.response import XCKernel
from .base import Jobs, like

FAMILIES = {"lda": Family.LDA, "gga": Family.GGA, "mgga": Family.MGGA}


class XCJobs(Jobs):
    _grid: Quadrature | None
    _moving: MolecularGrid | None

    def restricted(self, functional: str | Functional, density_matrix: ArrayLike) -> XCBuild:
        """`(electrons, energy, matrix)` for a total density matrix (n, n), or for a stack (..., n, n).

        Exact exchange and VV10 are left out. `gpuxc.functional(name)` gives the shares of the former:
        `exact_exchange` at short range and `long_range_exchange`, separated by `omega`.
        """
        electrons, energy, matrix = self._build(functional, self._matrices(density_matrix)[None])
        return XCBuild(electrons[0], energy, matrix[0])

    def unrestricted(self, functional: str | Functional, density_matrices: ArrayLike) -> XCBuild:
        """The same for alpha and beta matrices (2, ..., n, n). Electrons and matrix come for each spin."""
        return self._build(functional, _alpha_and_beta(self._matrices(density_matrices)))

    def density(self, density_matrix: ArrayLike, family: str = "lda") -> np.ndarray:
        """The density variables at the points, shaped (..., variables, points) for matrices (..., n, n).

        "lda" gives rho, "gga" adds its x, y and z derivatives, and "mgga" adds tau = sum |grad psi|^2 / 2.
        """
        if str(family).lower() not in FAMILIES:
            raise ValueError(f"unknown family {family!r}; choose one of {', '.join(FAMILIES)}")
        matrices = self._matrices(density_matrix)
        stack, variables = matrices.reshape(-1, *matrices.shape[-2:]), FAMILIES[family.lower()].reads
        values = self._executor.run(density.density_variables, self._quadrature, variables, stack)
        return like(matrices, values).reshape(matrices.shape[:-2] + values.shape[1:])

    def kernel(self, functional: str | Functional, density_matrices: ArrayLike) -> XCKernel:
        """`(family, values)`: the functional's second derivatives at the points, for `response`.

        A total density matrix (n, n) gives values (variables, variables, points). Alpha and beta matrices
        (2, n, n) give (2, variables, 2, variables, points).
        """
        functional, matrices = _functional(functional), self._one_state(density_matrices)
        values = self._executor.run(response.xc_kernel, self._quadrature, functional, matrices)
        shape = *_kernel_axes(functional.family, len(matrices)), len(self._quadrature.weights)
        return XCKernel(functional.family, like(matrices, values).reshape(shape))

    def response(self, kernel: XCKernel, trials: ArrayLike) -> np.ndarray:
        """The change of the XC matrix under each trial density matrix, to first order.

        Trials are shaped (..., n, n), or (2, ..., n, n) with a kernel of two spins.
        """
        if not (isinstance(kernel, tuple) and len(kernel) == 2 and isinstance(kernel[0], Family)):
            raise TypeError(f"the kernel is a {type(kernel).__name__}; take it from `Integrator.kernel`")
        family, values = kernel[0], checked_values(kernel[1], "XC kernel", len(self._quadrature.weights))
        spins, matrices = 2 if values.ndim == 5 else 1, self._matrices(trials)
        if values.shape[:-1] != (axes := _kernel_axes(family, spins)):
            raise ValueError(f"the kernel is shaped {values.shape}; a {family.name}'s begins with {axes}")
        stack = (_alpha_and_beta(matrices) if spins == 2 else matrices).reshape(
            spins, -1, *matrices.shape[-2:]
        )
        square = values.reshape(
            spins * family.variables, spins * family.variables, len(self._quadrature.weights)
        )
        changes = self._executor.run(response.response, self._quadrature, family.reads, square, stack)
        return like(matrices, changes).reshape(matrices.shape)

    def gradient(
        self, functional: str | Functional, density_matrices: ArrayLike, grid_response: bool = False
    ) -> np.ndarray:
        """The XC energy's derivative by each atom's position at fixed density matrices, shaped (atoms, 3).

        Give a total density matrix (n, n), or alpha and beta (2, n, n). The functions move with their atoms.
        With `grid_response` a `MolecularGrid` does too, and the result is the exact derivative.
        """
        moving, matrices = self._moving_grid(grid_response), self._one_state(density_matrices)
        parts = gradient.gradients(self._executor, self._quadrature, _functional(functional), matrices)
        return self._by_atom(*parts, moving)

    def vv10(self, density_matrix: ArrayLike, b: ArrayLike, c: ArrayLike, factor: ArrayLike = 1.0) -> XCBuild:
        """`(electrons, energy, matrix)` of VV10's nonlocal correlation, for a total density matrix (n, n).

        `b` and `c` are its two parameters. With lists for them and for `factor`, it is a sum of such terms.
        """
        matrix = self._total(density_matrix)
        result = vv10.build(self._executor, self._quadrature, _vv10_terms(b, c, factor), matrix)
        return result._replace(matrix=like(matrix, result.matrix))

    def vv10_gradient(
        self,
        density_matrix: ArrayLike,
        b: ArrayLike,
        c: ArrayLike,
        factor: ArrayLike = 1.0,
        grid_response: bool = False,
    ) -> np.ndarray:
        """The derivative of that energy, as `gradient` gives the semilocal one's."""
        moving, matrix = self._moving_grid(grid_response), self._total(density_matrix)
        parts = vv10.gradients(
            self._executor, self._quadrature, _vv10_terms(b, c, factor), matrix, bool(moving)
        )
        return self._by_atom(*parts, moving)

    @property
    def _quadrature(self) -> Quadrature:
        if self._grid is None:
            raise ValueError(
                "this Integrator has no grid; make it with points and weights, or a MolecularGrid"
            )
        return self._grid

    def _build(self, functional: str | Functional, matrices: Array) -> XCBuild:
        shape = matrices.shape
        stack = matrices.reshape(shape[0], -1, *shape[-2:])
        electrons, energy, matrix = build.build(
            self._executor, self._quadrature, _functional(functional), stack
        )
        return XCBuild(
            electrons.reshape(shape[:-2]),
            energy.reshape(shape[1:-2])[()],
            like(stack, matrix).reshape(shape),
        )

    def _moving_grid(self, grid_response: bool) -> MolecularGrid | None:
        if grid_response and self._moving is None:
            raise ValueError(
                "bare points and weights do not say how they move with the atoms; for grid_response, make "
                "the Integrator with a MolecularGrid"
            )
        return self._moving if grid_response else None

    def _by_atom(
        self, gradients: Gradients, by_weight: np.ndarray, moving: MolecularGrid | None
    ) -> np.ndarray:
        total = self._basis.by_atom(gradients.by_function)
        if moving:
            total += summed_by_atom(gradients.by_point, moving.owners, len(total))
            total += moving._weight_gradient(self._executor, by_weight)
        return total


def _functional(functional: Any) -> Any:
    return functional if isinstance(functional, AnyFunctional) else functionals.functional(functional)


def _alpha_and_beta(matrices: Array) -> Array:
    if matrices.ndim < 3 or len(matrices) != 2:
        raise ValueError(
            f"the density matrices are shaped {matrices.shape}; give alpha and beta, as (2, n, n)"
        )
    return matrices


def _kernel_axes(family: Family, spins: int) -> tuple[int, ...]:
    return 2 * ((2, family.variables) if spins == 2 else (family.variables,))


def _vv10_terms(b: ArrayLike, c: ArrayLike, factor: ArrayLike) -> list[vv10.Term]:
    try:
        table = np.array(np.broadcast_arrays(b, c, factor), dtype=float).reshape(3, -1)
    except (TypeError, ValueError):
        table = np.full((3, 1), np.nan)
    if not (np.isfinite(table).all() and (table[0] > 0).all() and (table[1] >= 0).all()):
        raise ValueError(
            f"VV10 has b={b!r}, c={c!r} and factor={factor!r}; give numbers, or lists of one length, with "
            "b > 0 and c >= 0, such as b=5.9 and c=0.0093"
        )
    return [(b, c, factor) for b, c, factor in table.T.tolist()]
