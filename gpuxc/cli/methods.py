"""A method's name gets all of that method, or a refusal."""

import math
import re
from typing import Any, NamedTuple

from pyscf import dft

from ..pyscf.libxc_hooks import register_names
from ..pyscf.libxc_info import libxc_name
from ..pyscf.runnable import check_functional
from ..pyscf.xc_codes import read
from .basis_sets import known_basis
from .console import UserError, logger, quote

LONGEST_NAME = 500


class Composite(NamedTuple):
    xc: str  # as PySCF knows it
    basis: str
    has_gcp: bool


COMPOSITES = {
    "b973c": Composite("b97-3c", "def2-mTZVP", has_gcp=True),
    "r2scan3c": Composite("r2scan-3c", "def2-mTZVPP", has_gcp=True),
    "wb97x3c": Composite("wb97x-3c", "vDZP", has_gcp=False),
}
_DOUBLE_HYBRID = re.compile(
    r"2(gp|k|t|n|pi)?plyp|^(rev|x)?(dsd|dod)|pwpb95|xyg|(pbe0|qi|ls1)dh|^pbe02$|^wb97[xm]2(d|$)"
)
# libxc's semilocal parts of methods that have a further term, which PySCF adds for some spellings at most.
_WITH_DISPERSION = re.compile(r".*(_D3?|_3C|CF22D)")
_WITH_OTHER_KERNEL = re.compile(r".*(VDW|RVV10)")
_MEANT = {  # the nearest whole method
    **dict.fromkeys(("b97d", "b97d3", "b97d3bj"), "b97d-d3bj"),
    **dict.fromkeys(("wb97xd", "wb97xd3"), "wb97x-d3bj"),
}


class Method(NamedTuple):
    xc: str  # for PySCF
    basis: str  # PySCF's name
    shown_basis: str
    composite: Composite | None


def method_for(xc: str, basis: str | None) -> Method:
    if len(xc) > LONGEST_NAME:
        raise UserError(f"--xc has {len(xc)} characters, and the limit is {LONGEST_NAME}; shorten it")
    bare = re.sub(r"[\s_()\u2010-\u2015-]", "", xc.lower().replace("ω", "w").replace("²", "2"))
    if _DOUBLE_HYBRID.search(bare):
        raise UserError(
            f"{quote(xc)} is a double hybrid, and the command runs none, since they need MP2; "
            "see the recipe for a double hybrid in docs/recipes.md"
        )
    if bare in _MEANT:
        raise UserError(f"PySCF has no dispersion term under the name {quote(xc)}; choose {_MEANT[bare]}")
    xc = re.sub(r"(?i)(-d3)\((bj)\)$", r"\1\2", xc.replace("ω", "w"))
    composite = COMPOSITES.get(bare.removeprefix("ggaxc"))
    if not (basis := composite.basis if composite and basis is None else basis):
        raise UserError("--basis is required, but for a 3c method; name one, such as def2-svp")
    method = Method(composite.xc if composite else xc, known_basis(basis), basis, composite)
    if composite and re.sub("[^a-z0-9]|grimme", "", basis.lower()) != re.sub(
        "-", "", composite.basis.lower()
    ):
        logger.warning(
            "%s was made for %s, and its corrections do not suit %s; leave out --basis",
            composite.xc,
            composite.basis,
            basis,
        )
    _check_functional(method.xc)
    return method


def check_whole(mf: Any, method: Method) -> None:
    """That PySCF adds every term that the functional was fitted with."""
    for name in (libxc_name(number) for number, weight in read(mf.xc).libxc if weight):
        if _WITH_OTHER_KERNEL.fullmatch(name):
            raise UserError(
                f"{quote(mf.xc)} needs a nonlocal term that PySCF lacks (in {name}); choose a functional "
                "with VV10, such as b97m-v, or with -d3bj or -d4"
            )
        if _WITH_DISPERSION.fullmatch(name) and not mf.do_disp():
            raise UserError(
                f"{quote(mf.xc)} needs a dispersion term that PySCF does not add (to {name}); choose a "
                "method whose term it has, such as b3lyp-d3bj or wb97x-d3bj"
            )
    if mf.do_nlc() and re.search("-d[34]", method.xc.lower()):
        logger.warning(
            "%s counts dispersion twice, by VV10 too; leave out -v or the suffix", quote(method.xc)
        )
    if method.composite and not (mf.do_disp() and (not method.composite.has_gcp or hasattr(mf, "do_gcp"))):
        raise UserError(f"this release of PySCF lacks the corrections of {method.xc}: pip install -U pyscf")


def _check_functional(xc: str) -> None:
    if not xc.strip(" ,"):  # PySCF would run with no exchange or correlation at all
        raise UserError("--xc is empty; name a functional, such as pbe0 or m05-2x")
    register_names()
    try:
        check_functional(xc)
    except (KeyError, NotImplementedError, ValueError) as error:
        raise UserError(error.args[0] if error.args else f"PySCF cannot run {quote(xc)}") from None
    # Faults in a sum that PySCF's parser lets through.
    exact_exchange, components = dft.libxc.parse_xc(xc)
    if not all(map(math.isfinite, [*exact_exchange, *(weight for _, weight in components)])):
        raise UserError(f"the weights in {quote(xc)} must be finite numbers")
    try:
        dft.libxc.rsh_coeff(xc)
    except (AssertionError, KeyError, ValueError):
        raise UserError(f"{quote(xc)} needs one range-separation parameter, as in SR_HF(0.3)") from None
