"""`--optimize` and `--transition-state`: move the atoms with geomeTRIC."""

import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import lib

from . import properties
from .console import Progress, UserError, logger, shown
from .ground_state import Solver
from .request import Request

# geomeTRIC configures the root logger from a file, by default to print some hundred lines.
SILENT_LOGGING = """\
[loggers]
keys=root
[handlers]
keys=
[formatters]
keys=
[logger_root]
level=WARNING
handlers=
"""


class _GaveUp(Exception):
    """The steps are used up, or an SCF has not converged, whose forces would lead the search astray."""


def check_installed() -> None:
    if find_spec("geometric") is None:
        raise UserError(
            'moving the atoms needs geomeTRIC: pip install geometric, or gpuxc\'s "optimize" extra'
        )


def optimize(
    mf: Any, request: Request, solver: Solver, progress: Progress, save: Callable[[str], None]
) -> dict[str, Any]:
    """Leaves `mf` at the last geometry. Every step is saved, as XYZ."""
    from geometric.errors import Error as SearchError
    from pyscf.geomopt import geometric_solver

    surface, converged = _Surface(mf, request, solver, progress, save), True
    options = {"transition": True, "hessian": True} if request.transition_state else {}
    with tempfile.TemporaryDirectory(dir=lib.param.TMPDIR) as folder:
        (settings := Path(folder) / "log.ini").write_text(SILENT_LOGGING)
        try:
            surface(mf.mol)  # the first Hessian needs its SCF
            if mf.mol.natm > 1:
                with progress.step("searching for the saddle" if options else "relaxing the geometry"):
                    converged, _ = geometric_solver.kernel(
                        surface, False, maxsteps=request.max_steps, logIni=str(settings), **options
                    )
        except _GaveUp:
            converged = False
        except (SearchError, np.linalg.LinAlgError) as error:
            logger.warning(
                "geomeTRIC has given up (%s); start from another geometry", shown(repr(error), 200)
            )
            converged = False
    rows = zip(mf.mol.elements, mf.mol.atom_coords(unit="angstrom").tolist(), strict=True)
    return {
        "optimized": converged,
        "steps": surface.steps,
        "geometry": [[symbol, *xyz] for symbol, xyz in rows],
    }


class _Surface(lib.GradScanner):
    """As PySCF's own, but each SCF is the solver's."""

    def __init__(
        self, mf: Any, request: Request, solver: Solver, progress: Progress, save: Callable[[str], None]
    ) -> None:
        self.base, self.mol, self.verbose, self.stdout, self.steps = mf, mf.mol, 0, mf.stdout, 0
        self._request, self._solver, self._progress, self._save = request, solver, progress, save

    def __call__(self, mol: Any) -> tuple[float, np.ndarray]:
        mf = self.base
        if self.steps and abs(mol.atom_coords() - mf.mol.atom_coords()).max() < 1e-7:
            return mf.e_tot, self._gradient
        if self.steps == self._request.max_steps:
            raise _GaveUp
        guess = None if mf.mo_coeff is None else mf.make_rdm1()
        self._solver.converge(mf.reset(mol.copy()), guess)
        self.steps += 1
        if not mf.converged:
            raise _GaveUp
        self._gradient: np.ndarray = properties.gradient(mf, self._request)
        self._progress(
            f"step {self.steps:4d}  E = {mf.e_tot:17.10f}  max force = {abs(self._gradient).max():8.2e}"
        )
        self._save(_as_xyz(mf.mol, mf.e_tot))
        return mf.e_tot, self._gradient


def _as_xyz(mol: Any, energy: float) -> str:
    lines = [str(mol.natm), f"charge={mol.charge} multiplicity={mol.spin + 1} energy_hartree={energy:.10f}"]
    for symbol, (x, y, z) in zip(mol.elements, mol.atom_coords(unit="angstrom"), strict=True):
        lines.append(f"{symbol:2s} {x:16.10f} {y:16.10f} {z:16.10f}")
    return "\n".join(lines) + "\n"
