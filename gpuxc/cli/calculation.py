"""From the command line's options to an accelerated PySCF calculation that is ready to run."""

import math
import sys
from argparse import Namespace
from importlib.util import find_spec

from pyscf import dft, gto

from ..pyscf.attach import accelerate
from ..pyscf.runnable import check_functional
from . import exchange
from .basis_sets import fitting_basis, known_basis, load_element
from .console import UserError, logger, quote
from .formats import Geometry, read_geometry


def prepare(options: Namespace) -> tuple[Geometry, dft.rks.KohnShamDFT]:
    """Check all input, before anything costly, and set up the SCF."""
    exchange.check_options(options)
    geometry = read_geometry(options.file, options.unit)
    basis = known_basis(options.basis)
    _check_functional(options.xc)
    mol = _molecule(geometry, basis, options)

    mf = (dft.UKS if mol.spin else dft.RKS)(mol, xc=options.xc)
    mf.grids.level = options.grid_level
    mf.max_cycle = options.max_cycles
    mf.chkfile = None
    try:
        accelerate(mf, backend=options.backend, tolerance=options.tolerance, cluster=options.cluster)
    except (RuntimeError, ValueError) as error:  # an unusable back end, tolerance or cluster
        raise UserError(str(error)) from None
    _check_mixing(options.xc)
    _check_dispersion(mf)
    if mol.ecp:
        _choose_guess(mf)
    if options.density_fit:
        mf = exchange.approximated(mf, options, fitting_basis(mol, basis, options.xc))
    return geometry, mf


def _molecule(geometry: Geometry, basis: str, options: Namespace) -> gto.Mole:
    mol = gto.Mole(verbose=0, unit=geometry.unit or "angstrom")
    mol.stdout = sys.stderr
    mol.atom = list(zip(geometry.symbols, geometry.positions.tolist(), strict=True))
    mol.basis, mol.ecp = {}, {}
    for symbol, line in zip(geometry.symbols, geometry.lines, strict=True):
        if symbol not in mol.basis:
            try:
                mol.basis[symbol], ecp = load_element(basis, symbol)
            except UserError as error:
                raise UserError(f"line {line}: {error}") from None
            if ecp:
                mol.ecp[symbol] = ecp

    core = sum(mol.ecp[symbol][0] for symbol in geometry.symbols if symbol in mol.ecp)
    mol.charge, mol.spin = _charge_and_spin(geometry, options, sum(geometry.numbers) - core)
    mol.build(dump_input=False, parse_arg=False)
    if mol.nelec[0] > mol.nao:
        raise UserError(
            f"charge {mol.charge} and spin {mol.spin} need {mol.nelec[0]} orbitals, but the basis has "
            f"{mol.nao}; check --charge and --spin, or choose a larger basis"
        )
    return mol


def _charge_and_spin(geometry: Geometry, options: Namespace, neutral_electrons: int) -> tuple[int, int]:
    charge, spin = options.charge, options.spin
    if charge is None:
        charge = geometry.charge or 0
        if charge:
            logger.warning("charge %d is taken from the file; --charge overrides it", charge)
    # The file's spin belongs to the file's charge.
    if spin is None and geometry.spin is not None and charge == (geometry.charge or 0):
        spin = geometry.spin
        if spin:
            logger.warning("spin %d (2S) is taken from the file; --spin overrides it", spin)

    electrons = neutral_electrons - charge
    if not 0 < electrons <= 2 * neutral_electrons + 10:
        raise UserError(
            f"charge {charge} is impossible: the neutral molecule has {neutral_electrons} electrons "
            "outside any ECP; check --charge"
        )
    if spin is None:
        spin = electrons % 2
        if spin:
            logger.warning("an odd number of electrons: running a doublet; --charge and --spin change that")
    if not 0 <= spin <= electrons or (electrons - spin) % 2:
        if options.spin is None:
            raise UserError(
                f"the file's multiplicity {spin + 1} is impossible with {electrons} electrons; "
                "check its atoms and its charge, or give --charge and --spin"
            )
        raise UserError(
            f"charge {charge} and spin {spin} are impossible together: --spin counts unpaired electrons "
            f"(2S, not the multiplicity), so with {electrons} electrons it must be "
            f"{'odd' if electrons % 2 else 'even'} and at most {electrons}"
        )
    return charge, spin


def _choose_guess(mf: dft.rks.KohnShamDFT) -> None:
    """PySCF's default guess fails on some large ECP cores, such as europium's in CRENBL."""
    try:
        mf.init_guess_by_minao()
    except (IndexError, RuntimeError, ValueError):
        logger.warning("PySCF has no atomic guess for this ECP; starting from the core Hamiltonian")
        mf.init_guess = "1e"


def _check_functional(xc: str) -> None:
    if not xc.strip(" ,"):  # PySCF would run with no exchange or correlation at all
        raise UserError("--xc is empty; name a functional, such as pbe0 or m05-2x")
    try:
        check_functional(xc)
    except (KeyError, NotImplementedError, ValueError) as error:
        raise UserError(error.args[0] if error.args else f"PySCF cannot run {quote(xc)}") from None


def _check_mixing(xc: str) -> None:
    """Faults in a sum that PySCF's parser lets through."""
    exact_exchange, components = dft.libxc.parse_xc(xc)
    if not all(map(math.isfinite, [*exact_exchange, *(weight for _, weight in components)])):
        raise UserError(f"the weights in {quote(xc)} must be finite numbers")
    try:
        dft.libxc.rsh_coeff(xc)
    except (AssertionError, KeyError, ValueError):
        raise UserError(f"{quote(xc)} needs one range-separation parameter, as in SR_HF(0.3)") from None


def _check_dispersion(mf: dft.rks.KohnShamDFT) -> None:
    """Evaluate the correction once now: PySCF would find a fault in it only after the first SCF build."""
    try:
        if not mf.do_disp():
            return
        if find_spec("pyscf.dispersion") is None:
            raise UserError(f"{quote(mf.xc)} adds a dispersion correction: pip install pyscf-dispersion")
        mf.get_dispersion()
    except (RuntimeError, ValueError) as error:
        reason = str(error) or "unknown version"
        raise UserError(f"no dispersion correction for {quote(mf.xc)}: {reason}") from None
