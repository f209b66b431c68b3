"""A small system whose atoms can be moved, and checks of second derivatives by finite differences."""

import numpy as np
from pyscf import dft, gto

import gpuxc

ATOMS = np.array([[0.1, 0, 0.2], [0, 1.4, -0.9], [0.4, -1.5, -0.8]])
SHELLS = [(0, 0, [3.0, 0.4], [0.4, 0.7]), (0, 1, [0.8], [1.0]), (0, 2, [0.9], [1.0])]
SHELLS += [(1, 0, [0.5], [1.0]), (1, 1, [0.7], [1.0]), (2, 0, [1.2, 0.3], [0.4, 0.7])]
FAMILIES, VV10, STEP = ["slater", "pbe", "tau_test", "laplacian_test"], (5.9, 0.0093), 2e-3

# Smooth everywhere, so that finite differences hold on the coarsest grid.
gpuxc.define("tau_test", enhancement=lambda s2, w: 1 + 0.1 * w + 0.2 * w * w * s2 / (1 + s2))
gpuxc.define(
    "laplacian_test",
    enhancement=lambda s2, w, q: 1 + 0.1 * (q + w) / np.sqrt(4 + q * q) / (1 + s2),
    energy=lambda rho, lapl_a, lapl_b: 0.01 * rho * np.tanh(0.1 * lapl_a) * np.tanh(0.1 * lapl_b),
)


def density(seed):
    orbitals = np.random.default_rng(seed).normal(size=(14, 14)) / 6
    return orbitals @ orbitals.T


def slope(function, step=STEP):
    """At zero, to fourth order."""
    values = [np.asarray(function(k * step)) for k in (1, -1, 2, -2)]
    return (8 * (values[0] - values[1]) - (values[2] - values[3])) / (12 * step)


def assert_close(ours, expected, atol=2e-8):
    assert abs(np.asarray(expected)).max() > 1000 * atol
    np.testing.assert_allclose(ours, expected, rtol=0, atol=atol)


class Moving:
    """The reference is from the first derivatives and the matrices, on the CPU with nothing dropped."""

    GRIDS = 3 * [dft.Grids(gto.M(atom="He")).gen_atomic_grids(gto.M(atom="He"), (10, 14), prune=None)["He"]]

    def __init__(self, moving, backend="cpu", scheme="becke", shells=SHELLS, **options):
        self.moving, self.scheme, self.shells = moving, scheme, shells
        self.options = {"backend": backend, **options}
        self.direction = np.random.default_rng(0).normal(size=ATOMS.shape) / 2

    def at(self, atoms, **options):
        grid = gpuxc.MolecularGrid(
            atoms if self.moving else ATOMS,
            self.GRIDS,
            scheme=self.scheme,
            radii=[1, 0.7, 0.8],
            backend="cpu",
        )
        where = (grid,) if self.moving else (grid.points, grid.weights)
        return gpuxc.Integrator(self.shells, *where, atoms=atoms, **(options or self.options))

    def exact(self, shift=0.0):
        return self.at(ATOMS + shift * self.direction, backend="cpu", tolerance=0)

    def check(self, xc, dm):
        ours, build = self.at(ATOMS), "restricted" if dm.ndim == 2 else "unrestricted"
        self._compare(
            (ours.hessian(xc, dm, self.moving), lambda it: it.gradient(xc, dm, self.moving)),
            (ours.matrix_gradient(xc, dm, self.moving), lambda it: getattr(it, build)(xc, dm).matrix),
        )

    def check_vv10(self, dm):
        ours, arguments = self.at(ATOMS), (dm, [5.9, 8], [0.0093, 0.02], [1, 0.4], self.moving)
        self._compare(
            (ours.vv10_hessian(*arguments), lambda it: it.vv10_gradient(*arguments)),
            (ours.vv10_matrix_gradient(*arguments), lambda it: it.vv10(*arguments[:-1]).matrix),
            atol=2e-9,
        )

    def check_excited(self, xc, case):
        """Against a Lagrangian that is made of builds and responses of two spins."""
        d, p, x = (np.array([density(seed), density(seed + 3)]) for seed in range(3))
        matrices = (d, p / 5, x / 5) if case == "spins" else (2 * d[0], p[0] / 5, x[0] / 5)

        def lagrangian(integrator, d, p, x, with_ground=True):
            if case != "spins":
                d, p, x = [d / 2, d / 2], [p / 2, p / 2], [x / 2, -x / 2 if case == "triplet" else x / 2]
            _, energy, matrix = integrator.unrestricted(xc, d)
            response = integrator.response(integrator.kernel(xc, d), x)
            return with_ground * energy + np.vdot(matrix, p) + np.vdot(response, x) / 2

        ours, exact, change = self.at(ATOMS), self.exact(), 0 * matrices[0] + density(9) / 5
        gradient = ours.excitation_gradient(xc, *matrices, triplet=case == "triplet")
        assert_close(np.vdot(gradient, self.direction), slope(lambda t: lagrangian(self.exact(t), *matrices)))
        (d, p, x), responses = matrices, ours.excitation_response(xc, *matrices, triplet=case == "triplet")
        by_ground = slope(lambda t: lagrangian(exact, d + t * change, p, x, with_ground=False))
        by_transition = slope(lambda t: lagrangian(exact, d, p, x + t * change, with_ground=False))
        assert_close([np.vdot(each, change) for each in responses], [by_ground, by_transition])

    def _compare(self, of_gradient, of_matrix, atol=2e-8):
        for (ours, first), axes in ((of_gradient, "abxy,by->ax"), (of_matrix, "...bypq,by->...pq")):
            expected = slope(lambda shift, first=first: first(self.exact(shift)))
            assert_close(np.einsum(axes, ours, self.direction), expected, atol)
