"""Finding an accelerated object's solvent. PySCF's solvent code is imported only if there is one."""

from typing import Any

from .handover import or_left
from .options import Accelerated


def adopt_solvent(mf: Any) -> None:
    solvent, ni = vars(mf).get("with_solvent"), getattr(mf, "_numint", None)
    if solvent is not None and isinstance(ni, Accelerated):
        from . import surface_charges

        with or_left(ni, surface_charges.WHAT):
            surface_charges.adopt(solvent, ni)
