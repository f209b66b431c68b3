"""The pointwise step for PySCF's NumInt: whether it can be ours, and its results in PySCF's layouts."""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from pyscf.dft import libxc

from ..functionals import Functional
from ..functionals.catalogue import tables
from ..functionals.mixture import combine
from ..functionals.parser import resolve
from ..functionals.probe import PROBE, energies_at_probe
from ..functionals.programs import indices
from ..jit.loops import run
from ..symbolic import Program
from .installed import libxc_name
from .names import Reading, customisation, read


def native_functional(ni: Any, xc_code: Any, omega: float | None = None) -> Functional | str:
    """The native equivalent of what `ni` would evaluate, or the reason that there is none."""
    if reason := customisation(ni, xc_code):
        return reason
    reading = read(xc_code)
    if omega is None:
        omega = getattr(ni, "omega", None)
    return _assemble(str(xc_code), reading, float(reading.omega if omega is None else omega))


@lru_cache(maxsize=256)
def _assemble(name: str, reading: Reading, omega: float) -> Functional | str:
    if missing := [libxc_name(number) for number, _ in reading.libxc if number not in tables().numbers]:
        return f"gpuxc has no formula for {' or '.join(missing)}"
    parts = [(1.0, Functional("HF", (), reading.short_range, reading.long_range, reading.omega))]
    for number, weight in reading.libxc:
        if not _is_libxcs(number, omega):
            changed = f" with omega={omega}" if omega else ""
            return f"{libxc_name(number)}{changed} in libxc {libxc.__version__} differs from gpuxc's formula"
        parts.append((weight, resolve(tables().numbers[number])))
    parts += reading.own
    try:
        return combine(name, [(weight, part.with_omega(omega) if omega else part) for weight, part in parts])
    except ValueError:
        return f"the components of {name} have different values of omega"


@lru_cache(maxsize=1024)
def _is_libxcs(number: int, omega: float) -> bool:
    """Releases of libxc have changed constants and weights. A name must keep the installed one's meaning."""
    ours = resolve(tables().numbers[number])
    if libxc.xc_type(number) != ours.family.name:
        return False
    theirs = libxc.eval_xc1(number, PROBE[:, : ours.family.variables], spin=1, deriv=0, omega=omega or None)[
        0
    ]
    energies = energies_at_probe(ours.with_omega(omega) if omega else ours, spins=2)
    return bool(np.allclose(energies, theirs, rtol=1e-10, atol=1e-13))


def eval_xc_eff(functional: Functional, rho: np.ndarray, spin: int, deriv: int) -> list[np.ndarray | None]:
    """[exc, vxc, fxc, kxc] in PySCF's layout, for rho shaped (spin + 1, variables, points)."""
    spins, variables, points = spin + 1, functional.family.variables, rho.shape[-1]
    if rho.shape != (spins, variables, points):
        raise ValueError(
            f"{functional.name} needs rho shaped ({spins}, {variables}, points), not {rho.shape}"
        )
    program, values = functional.derivatives(spins, deriv)
    inputs = rho.reshape(spins * variables, points)
    rows = np.ascontiguousarray(run(_full_tensors(program, deriv), inputs, values))
    axes = (2, variables) if spin else (variables,)
    tensors: list[np.ndarray | None] = [None] * 4
    for order in range(deriv + 1):
        count = len(inputs) ** order
        tensors[order], rows = rows[:count].reshape(*axes * order, points), rows[count:]
    return tensors


@lru_cache(maxsize=256)
def _full_tensors(program: Program, order: int) -> Program:
    """The program with an output for every element of each tensor, so that nothing is copied afterwards."""
    inputs = range(len(program.inputs))
    distinct = dict(zip([(), *indices(len(inputs), order)], program.outputs, strict=True))
    elements = [index for n in range(order + 1) for index in product(inputs, repeat=n)]
    return Program(program.inputs, [distinct[tuple(sorted(x))] for x in elements], program.parameters)
