"""Refuse a functional that neither gpuxc nor PySCF can run."""

from typing import Any

from pyscf.dft import libxc

from ..functionals import parser
from .libxc_info import has_energy, libxc_name, needs_laplacian
from .overrides import own_evaluation
from .xc_codes import read, registered_custom


def check_functional(xc: Any, ni: Any = None) -> None:
    """Raise a clear error if the functional cannot be run."""
    if ni is not None and own_evaluation(ni):
        return
    library = getattr(ni, "libxc", libxc)
    if library is not libxc:
        try:
            library.parse_xc(xc)
        except KeyError as error:
            known = [*getattr(library, "XC_CODES", ()), *getattr(library, "XC_ALIAS", ())]
            raise parser.unknown(str(xc), known, f"functional of {library.__name__}") from error
        return
    custom = registered_custom(xc)
    for number in custom.fn_ids if custom else [number for number, _ in read(xc).libxc]:
        if not has_energy(number):
            raise NotImplementedError(
                f"{xc} has a potential but no energy (in {libxc_name(number)}), and libxc would end the "
                "process if PySCF asked for one; choose a functional with an energy, such as CAM-B3LYP"
            )
        if needs_laplacian(number):
            raise NotImplementedError(
                f"{xc} needs the Laplacian of the density (in {libxc_name(number)}), which neither gpuxc nor "
                "PySCF integrates; choose a meta-GGA that needs only tau, such as r2SCAN or TPSS"
            )
