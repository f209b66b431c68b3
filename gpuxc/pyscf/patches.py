"""Every change that gpuxc makes to PySCF's modules and classes. No other file makes one.

A change to one object is preferred: `accelerate` gives it a NumInt of ours, and marks its grids. These remain
because PySCF makes new objects that neither can reach. A hook leaves whatever is not accelerated as it was.
"""

import functools
import inspect
import pkgutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyscf

from .handover import say_for_good
from .releases import arguments

Function = Callable[..., Any]


class Patch(NamedTuple):
    group: str  # its patches are set together, on first use, and stay for the process
    owner: str  # a module or class of PySCF
    names: str
    reason: str
    arguments: str = ""  # its parameters but `self`, which must be these, or the whole group is left out


_KS, _GRIDS, _GRAD_ELEC = "dft.rks:KohnShamDFT", "dft.gen_grid:Grids", "mo_energy mo_coeff mo_occ atmlst"
_GET_JK = "mol dm hermi with_j with_k omega"
_NO_NUMINT = "its XC part calls no method of a NumInt, and density_fit() or grad.RKS(mf) would lose a mixin"
TIMERS = "timers"  # only while a profile is open, and in subclasses too; the reason is the profile's row

# fmt: off
PATCHES = (
    Patch("names", "dft.libxc", "parse_xc _eval_xc xc_reference",
          "all of PySCF asks this module what a name means, with no NumInt in between"),
    Patch("gradient", "grad.rhf:Gradients", "grad_elec", _NO_NUMINT, _GRAD_ELEC),
    Patch("gradient", "grad.uhf:Gradients", "grad_elec", _NO_NUMINT, _GRAD_ELEC),
    Patch("gradient", "grad.rohf:Gradients", "grad_elec", _NO_NUMINT, _GRAD_ELEC),
    Patch("gradient", "grad.roks:Gradients", "grad_elec", _NO_NUMINT, _GRAD_ELEC),
    Patch("grid", _GRIDS, "build",
          "notes that a marked grid is being built. A subclass would not survive a user's own class of grid"),
    Patch("grid", _GRIDS, "get_partition", "gives a marked grid our weights",
          "mol atom_grids_tab radii_adjust atomic_radii becke_scheme concat"),
    Patch("grid", "dft.gen_grid", "arg_group_grids",
          "`build` calls its sort by this global name; ours gives the same order", "mol coords box_size"),
    Patch("grid", _KS, "initialize_grids", "marks grids that the user assigned after `accelerate`", "mol dm"),
    Patch("convergence", "scf.hf:SCF", "dump_flags",
          "reads conv_tol and finds the solvent. Every solver calls it first, on the outermost object"),
    Patch("SCF", "scf.hf", "kernel", "lets the tolerance follow an SCF; no method sees its every cycle",
          "mf conv_tol conv_tol_grad dump_chk dm0 callback conv_check kwargs"),
    Patch("fitted matrix", "df.df_jk:_DFHF", "get_jk",
          "density_fit() puts this class before any mixin, and makes a plain DF", _GET_JK),
    Patch("tensor on demand", "df:DF", "__getattr__ build reset",
          "builds `_cderi` if it is read after our exchange, and frees our tensor with it. A subclass would "
          "not be the DF that PySCF made"),
    Patch("Coulomb matrix", "scf.hf:RHF", "get_jk", "to_uks() and its kin would lose a mixin", _GET_JK),
    Patch("Coulomb matrix", "scf.uhf:UHF", "get_jk", "to_rks() and its kin would lose a mixin", _GET_JK),
    Patch("COSX object", "sgx.sgx:_SGXHF", "build get_jk get_veff",
          "tells `with_df` whose it is. COSX() puts this class before any mixin, and makes a plain SGX"),
    Patch("COSX matrix", "sgx.sgx:SGX", "get_jk", "gives our matrices, after the object has switched grids",
          "dm hermi vhfopt with_j with_k direct_scf_tol omega"),
    Patch("COSX matrix", "sgx.sgx_jk", "get_gridss", "makes and builds its grid in one call",
          "mol level gthrd use_opt_grids"),
    Patch("COSX gradient", "sgx.grad.rhf", "get_k_grad_only",
          "needs the screening that only PySCF's own builds leave", "sgx dm hermi direct_scf_tol"),
    Patch("solvent", "solvent.grad.pcm", "grad_qv",
          "PCM and SMD call it by this global name. Their other integrals are methods of our subclasses",
          "pcmobj dm q_sym"),
    Patch("conversions", _KS, "to_gks", "warns that the new object has PySCF's own NumInt"),
    Patch("constructors", _KS, "__init__", "`patch_pyscf` accelerates each new object"),
    Patch("other constructors", "scf.hf:SCF", "__init__",
          "the same for Hartree-Fock; and it warns of periodic objects, which pass through this one alone"),
    Patch(TIMERS, "dft.numint:NumInt",
          "nr_rks nr_uks nr_rks_fxc nr_uks_fxc nr_nlc_vxc cache_xc_kernel cache_xc_kernel1 get_rho", "XC"),
    Patch(TIMERS, "scf.hf:SCF", "get_jk", "Coulomb and exchange"),
    Patch(TIMERS, "df.df_jk:_DFHF", "get_jk", "Coulomb and exchange"),
    Patch(TIMERS, "sgx.sgx:_SGXHF", "get_jk", "Coulomb and exchange"),
    Patch(TIMERS, "df:DF", "get_jk", "Coulomb and exchange"),
    Patch(TIMERS, "grad.rhf:GradientsBase", "get_jk get_j get_k", "Coulomb and exchange"),
    Patch(TIMERS, "gto.mole:MoleBase", "intor", "integrals"),
    Patch(TIMERS, "scf.hf:SCF", "get_hcore get_ovlp", "integrals"),
    Patch(TIMERS, "df:DF", "build", "integrals"),
    Patch(TIMERS, _GRIDS, "build", "grid"),
    Patch(TIMERS, "scf.hf:SCF", "eig", "diagonalisation"),
    Patch(TIMERS, "scf.hf:SCF", "get_init_guess", "guess"),
)
# fmt: on

_turn = threading.RLock()
_installed: set[str] = set()
_stock: dict[tuple[Any, str], Function] = {}
_open_profiles: list[None] = []
_timed: list[tuple[type, str, Function, Function]] = []


def install(group: str, **hooks: Callable[[Function], Function]) -> None:
    """Once: replace each function of the group by what the hook of its name makes of it."""
    if group in _installed:
        return
    with _turn:
        if group in _installed:
            return
        targets = list(targets_of(group))
        if not all(_is_known(*target) for target in targets):
            reason = f"it does not know the {group} code of {pyscf.__version__}"
            say_for_good(f"gpuxc leaves each {group} to PySCF: {reason}")
            targets = []
        for _, owner, name in targets:
            if function := getattr(owner, name, object.__getattribute__ if name == "__getattr__" else None):
                _stock[owner, name] = function
                setattr(owner, name, functools.wraps(function)(hooks[name](function)))
        _installed.add(group)


def stock(owner: Any, name: str) -> Any:
    """PySCF's own function, patched or not; None if this release lacks it."""
    return _stock.get((owner, name)) or getattr(owner, name, None)


@contextmanager
def timers(timed: Callable[[str, Function], Function]) -> Iterator[None]:
    """Within the block, each method of the timers' group is timed(row of the profile, method)."""
    with _turn:
        for patch, base, name in () if _open_profiles else targets_of(TIMERS):
            for kind in _with_subclasses(base):
                if inspect.isfunction(method := vars(kind).get(name)):
                    timer: Function = functools.wraps(method)(timed(patch.reason, method))
                    setattr(kind, name, timer)
                    _timed.append((kind, name, method, timer))
        _open_profiles.append(None)
    try:
        yield
    finally:
        with _turn:
            _open_profiles.pop()
            while _timed and not _open_profiles:
                kind, name, method, timer = _timed.pop()
                if vars(kind).get(name) is timer:  # else a later hook wraps it, and it stays, idle
                    setattr(kind, name, method)


def targets_of(group: str) -> Iterator[tuple[Patch, Any, str]]:
    for patch in PATCHES:
        if patch.group == group:
            owner = pkgutil.resolve_name(f"pyscf.{patch.owner}")
            yield from ((patch, owner, name) for name in patch.names.split())


def _is_known(patch: Patch, owner: Any, name: str) -> bool:
    if not patch.arguments:
        return True
    return arguments(owner, name)[inspect.isclass(owner) :] == patch.arguments.split()


def _with_subclasses(kind: type) -> set[type]:
    return {kind}.union(*map(_with_subclasses, kind.__subclasses__()))
