"""What older releases of PySCF cannot do, or do in another way."""

import pyscf
import pytest

PYSCF = tuple(map(int, pyscf.__version__.split(".")[:2]))
BROKEN_SMD = (2, 10), (2, 12)


def needs_pyscf(release, before):
    """`before` says what the releases before this one do."""
    return pytest.mark.skipif(release > PYSCF, reason=f"this PySCF {before}")
