"""Every job, on plain arrays. This is what hosts such as PySCF call."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import functionals
from .arrays import array_module, moved
from .backends.stages import Array, Gradients, Limits
from .checks import (
    DEFAULT_TOLERANCE,
    checked_charges,
    checked_exponents,
    checked_grid,
    checked_omega,
    checked_tolerance,
    checked_values,
    symmetric_matrices,
)
from .execution.cluster.handle import ClusterLike, connect
from .execution.executor import Executor
from .execution.job import Settings
from .execution.options import executor_for, limits_for
from .functionals import Family, Functional
from .functionals.external import AnyFunctional
from .grid.quadrature import Quadrature
from .integrals import distributions
from .molecular_grid import MolecularGrid
from .system.atoms import checked_positions, summed_by_atom
from .system.basis import Basis, basis_of_centres, make_basis
from .system.shells import Shell, Shells
from .terms import vv10
from .terms.coulomb import build as coulomb
from .terms.xc import build, density, gradient, response
from .terms.xc.build import XCBuild
from .terms.xc.response import XCKernel

FAMILIES = {"lda": Family.LDA, "gga": Family.GGA, "mgga": Family.MGGA}


class Integrator:
    """The Kohn-Sham terms of one basis: XC on a grid, and Coulomb. Inputs are copied. Units are atomic.

    Density matrices of CuPy give matrices and densities of CuPy. Energies, electron counts and gradients are
    NumPy's. Several threads may call one `Integrator` at once.

    Args:
        shells: `(centre, l, exponents, coefficients)` for each shell, in the order of the matrices' rows.
            Coefficients multiply normalised primitives, as in basis-set files, and are used as given; a
            general contraction has a column for each function. Functions run m = -l ... l, but p is x, y, z.
            Where the atoms are given, a centre may be an atom's index.
        points: the grid, shaped (n, 3), in any order; or a `MolecularGrid`, which has its own weights.
            Without one, there is only Coulomb.
        weights: shaped (n,), of any sign.
        atoms: their positions, shaped (atoms, 3): the rows of a gradient. By default they are those of the
            `MolecularGrid`, or else the shells' distinct centres in their order.
        auxiliary: shells on the same atoms, like `shells`. With them, Coulomb is density-fitted.
        cartesian: use xx, xy, xz, yy, yz, zz and so on from d up, with only the radial part normalised.
        backend: "auto", "cpu" or "cuda".
        tolerance: the error allowed in the energy and in every matrix element; 0 drops nothing.
        threads: by default, as many as the process has cores.
        max_memory: working memory in MB; by default there is no limit.
        cluster: a Dask `Client`, or the connection file of `gpuxc serve`. Its workers then run every job, and
            `backend` is theirs.
    """

    def __init__(
        self,
        shells: Iterable[Shell],
        points: ArrayLike | MolecularGrid | None = None,
        weights: ArrayLike | None = None,
        *,
        atoms: ArrayLike | None = None,
        auxiliary: Iterable[Shell] | None = None,
        cartesian: bool = False,
        backend: str = "auto",
        tolerance: float = DEFAULT_TOLERANCE,
        threads: int | None = None,
        max_memory: float | None = None,
        cluster: "ClusterLike | None" = None,
    ) -> None:
        self._executor = executor_for(backend, tolerance, threads, max_memory, cluster)
        self._moving: MolecularGrid | None = None
        if isinstance(points, MolecularGrid):
            if weights is not None or not (atoms is None or np.array_equal(atoms, points.atoms)):
                raise ValueError("a MolecularGrid has its own weights and atoms; leave out both")
            grid = self._moving = points
            points, weights, atoms = grid.points, grid.weights, grid.atoms
        elif (points is None) != (weights is None):
            raise ValueError("a grid needs points and weights; give both, or a MolecularGrid")
        self._basis = make_basis(shells, cartesian, atoms)
        self._grid = (
            None if weights is None else Quadrature(self._basis.shells, *checked_grid(points, weights))
        )
        fitting = None if auxiliary is None else make_basis(auxiliary, cartesian, self._basis.atoms)
        self._coulomb = coulomb.Coulomb(self._basis, fitting)

    @property
    def atoms(self) -> np.ndarray:
        """Their positions, in the order of a gradient's rows."""
        return _read_only(self._basis.atoms)

    @property
    def points(self) -> np.ndarray:
        """The grid's, in the order of all values on it."""
        return _read_only(self._quadrature.points)

    @property
    def weights(self) -> np.ndarray:
        """The grid's."""
        return _read_only(self._quadrature.weights)

    @property
    def cluster(self) -> "ClusterLike | None":
        """The Dask client or the connection file, or None. Setting it connects."""
        return self._executor.cluster.source if self._executor.cluster else None

    @cluster.setter
    def cluster(self, cluster: "ClusterLike | None") -> None:
        self._executor = Executor(self._executor.settings, None if cluster is None else connect(cluster))

    def with_options(
        self, *, tolerance: float | None = None, threads: int | None = None, max_memory: float | None = None
    ) -> "Integrator":
        """The same with those options changed that are given. The two share all that either has prepared."""
        old, new = self._executor.settings, limits_for(threads, max_memory)
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._executor = self._executor.with_settings(
            tolerance=old.tolerance if tolerance is None else checked_tolerance(tolerance),
            limits=Limits(threads or old.limits.threads, new.memory if max_memory else old.limits.memory),
        )
        return twin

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
        return _like(matrices, values).reshape(matrices.shape[:-2] + values.shape[1:])

    def kernel(self, functional: str | Functional, density_matrices: ArrayLike) -> XCKernel:
        """`(family, values)`: the functional's second derivatives at the points, for `response`.

        A total density matrix (n, n) gives values (variables, variables, points). Alpha and beta matrices
        (2, n, n) give (2, variables, 2, variables, points).
        """
        functional, matrices = _functional(functional), self._one_state(density_matrices)
        values = self._executor.run(response.xc_kernel, self._quadrature, functional, matrices)
        shape = *_kernel_axes(functional.family, len(matrices)), len(self.weights)
        return XCKernel(functional.family, _like(matrices, values).reshape(shape))

    def response(self, kernel: XCKernel, trials: ArrayLike) -> np.ndarray:
        """The change of the XC matrix under each trial density matrix, to first order.

        Trials are shaped (..., n, n), or (2, ..., n, n) with a kernel of two spins.
        """
        if not (isinstance(kernel, tuple) and len(kernel) == 2 and isinstance(kernel[0], Family)):
            raise TypeError(f"the kernel is a {type(kernel).__name__}; take it from `Integrator.kernel`")
        family, values = kernel[0], checked_values(kernel[1], "XC kernel", len(self.weights))
        spins, matrices = 2 if values.ndim == 5 else 1, self._matrices(trials)
        if values.shape[:-1] != (axes := _kernel_axes(family, spins)):
            raise ValueError(f"the kernel is shaped {values.shape}; a {family.name}'s begins with {axes}")
        stack = (_alpha_and_beta(matrices) if spins == 2 else matrices).reshape(
            spins, -1, *matrices.shape[-2:]
        )
        square = values.reshape(spins * family.variables, spins * family.variables, len(self.weights))
        changes = self._executor.run(response.response, self._quadrature, family.reads, square, stack)
        return _like(matrices, changes).reshape(matrices.shape)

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
        return result._replace(matrix=_like(matrix, result.matrix))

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

    def coulomb(self, density_matrix: ArrayLike, omega: float = 0.0) -> np.ndarray:
        """The Coulomb matrix J_ij = sum_kl (ij|kl) D_kl of each density matrix (..., n, n).

        A positive `omega` keeps the long range, erf(omega r) / r, and a negative one the short range.
        """
        matrices = self._matrices(density_matrix)
        stack = matrices.reshape(-1, *matrices.shape[-2:])
        return coulomb.coulomb_matrices(self._executor, self._coulomb, stack, checked_omega(omega)).reshape(
            matrices.shape
        )

    def coulomb_gradient(
        self, density_matrix: ArrayLike, omega: float = 0.0, auxiliary_response: bool = True
    ) -> np.ndarray:
        """The derivative of the energy sum(D * J) / 2 of a total density matrix by the atoms, (atoms, 3).

        Without `auxiliary_response`, the auxiliary functions stay in their places.
        """
        matrix, omega = self._total(density_matrix, "a Coulomb gradient"), checked_omega(omega)
        return coulomb.coulomb_gradient(self._executor, self._coulomb, matrix, omega, auxiliary_response)

    def potential(
        self, density_matrix: ArrayLike, places: ArrayLike, exponents: ArrayLike = np.inf
    ) -> np.ndarray:
        """The potential of the electrons, counted as positive, at places (m, 3): (..., m) for (..., n, n).

        With `exponents`, it is averaged over a normalised Gaussian exp(-exponent r^2) at each place.
        """
        matrices, charges = self._matrices(density_matrix), _charges(places, exponents)
        stack = matrices.reshape(-1, *matrices.shape[-2:])
        values = coulomb.potential_at(self._executor, self._coulomb, charges, stack)
        return _like(matrices, values).reshape(*matrices.shape[:-2], charges.function_count)

    def potential_matrix(
        self, charges: ArrayLike, places: ArrayLike, exponents: ArrayLike = np.inf
    ) -> np.ndarray:
        """The matrix (..., n, n) of the potential of charges (..., m) at such places."""
        others = _charges(places, exponents)
        amounts = checked_charges(charges, others.function_count)
        stack = amounts.reshape(math.prod(amounts.shape[:-1]), others.function_count)
        matrices = coulomb.matrices_of(self._executor, self._coulomb, others, stack)
        return _like(charges, matrices).reshape(amounts.shape[:-1] + matrices.shape[1:])

    def potential_gradient(
        self, density_matrix: ArrayLike, charges: ArrayLike, places: ArrayLike, exponents: ArrayLike = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of sum(charges * potential) by the atoms, (atoms, 3), and the places, (m, 3)."""
        matrix, others = self._total(density_matrix, "this gradient"), _charges(places, exponents)
        if (amounts := checked_charges(charges, others.function_count)).ndim != 1:
            raise ValueError(f"the charges are shaped {amounts.shape}; give one for each place")
        return coulomb.gradient_with(self._executor, self._coulomb, others, amounts, matrix)

    @property
    def _quadrature(self) -> Quadrature:
        if self._grid is None:
            raise ValueError(
                "this Integrator has no grid; make it with points and weights, or a MolecularGrid"
            )
        return self._grid

    def _forget_previous_builds(self) -> None:
        """Keep the plans, but make the next build a whole one."""
        self._executor = self._executor.with_settings(epoch=self._executor.settings.epoch + 1)

    def _matrices(self, matrices: ArrayLike) -> Array:
        return symmetric_matrices(matrices, self._basis.shells.function_count)

    def _one_state(self, density_matrices: ArrayLike) -> Array:
        """As (spins, n, n)."""
        matrices = self._matrices(density_matrices)
        if matrices.shape[:-2] not in ((), (2,)):
            raise ValueError(
                f"the density matrices are shaped {matrices.shape}; give one total matrix, or alpha and beta"
            )
        return matrices.reshape(-1, *matrices.shape[-2:])

    def _total(self, density_matrix: ArrayLike, job: str = "VV10") -> Array:
        matrices = self._matrices(density_matrix)
        if len(stack := matrices.reshape(-1, *matrices.shape[-2:])) != 1:
            raise ValueError(f"{job} takes one density matrix, not {len(stack)}; add alpha and beta first")
        return stack[0]

    def _build(self, functional: str | Functional, matrices: Array) -> XCBuild:
        shape = matrices.shape
        stack = matrices.reshape(shape[0], -1, *shape[-2:])
        electrons, energy, matrix = build.build(
            self._executor, self._quadrature, _functional(functional), stack
        )
        return XCBuild(
            electrons.reshape(shape[:-2]),
            energy.reshape(shape[1:-2])[()],
            _like(stack, matrix).reshape(shape),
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

    def __getstate__(self) -> dict[str, Any]:
        """A stored format, so it names few classes."""
        (backend, tolerance, limits, _), fitting = self._executor.settings, self._coulomb.auxiliary
        return {
            "format": 2,
            "basis": (tuple(self._basis.shells), self._basis.atoms, self._basis.owners),
            "auxiliary": fitting and (tuple(fitting.shells), fitting.atoms, fitting.owners),
            "grid": (self._grid.points, self._grid.weights, self._moving)
            if self._grid
            else (None, None, None),
            "options": (backend, tolerance, limits.threads, limits.memory, self._executor.cluster),
            "others": {k: v for k, v in vars(self).items() if k not in _OWN_ATTRIBUTES},  # a subclass's
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "_engine" not in state else _from_format_1(state)
        (shells, *atoms), (points, weights, self._moving) = state["basis"], state["grid"]
        backend, tolerance, threads, memory, cluster = state["options"]
        self._basis = Basis(Shells(*shells), *atoms)
        self._grid = None if points is None else Quadrature(self._basis.shells, points, weights)
        fitting = state.get("auxiliary")
        self._coulomb = coulomb.Coulomb(self._basis, fitting and Basis(Shells(*fitting[0]), *fitting[1:]))
        self._executor = Executor(Settings(backend, tolerance, Limits(threads, memory)), cluster)
        vars(self).update(state["others"])


_OWN_ATTRIBUTES = "_executor", "_moving", "_basis", "_grid", "_coulomb"


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    others = dict(state)
    engine, tolerance, limits = map(others.pop, ("_engine", "_tolerance", "_limits"))
    return {
        "basis": basis_of_centres(engine.shells),
        "grid": (engine.points, engine.weights, None),
        "options": (engine.backend, tolerance, limits.threads, limits.memory, None),
        "others": others,
    }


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


def _charges(places: ArrayLike, exponents: ArrayLike) -> distributions.Distributions:
    positions = checked_positions(moved(places, np), "the places")
    return distributions.of_charges(positions, checked_exponents(exponents, len(positions)))


def _like(given: Array, result: Array) -> Array:
    """On the side of the bus that the caller's arrays are on."""
    return moved(result, array_module(given))


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
