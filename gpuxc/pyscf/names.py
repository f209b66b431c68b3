"""Functional names in PySCF: its parser reads first, and the catalogue supplies only what it rejects."""

import re
import threading
from contextlib import suppress
from functools import lru_cache, wraps
from typing import Any, NamedTuple

import numpy as np
from pyscf.dft import libxc
from pyscf.scf.dispersion import parse_dft

from ..functionals import Family, Functional, parser
from ..functionals.catalogue import Entry
from ..functionals.mixture import combine
from ..jit.loops import run
from .installed import has_energy, in_libxc, libxc_name, needs_laplacian, references

_stock: dict[str, Any] = {
    name: getattr(libxc, name, None) for name in ("parse_xc", "_eval_xc", "xc_reference")
}
_lock = threading.Lock()
_registered = False

# PySCF learns a functional's family from its libxc components. A formula that libxc lacks is therefore
# shown to it as one of these, with weight 0, and is added when PySCF evaluates the name.
_STAND_INS = {Family.LDA: 1, Family.GGA: 101, Family.MGGA: 213}

_POSITIONS = {"X": "{},", "C": ",{}", "XC": "{}"}
_EVALUATION = ("eval_xc", "eval_xc1", "eval_xc_eff", "_xc_type")
_STOCK_MODULES = ("pyscf.dft.numint", "pyscf.dft.libxc", "gpuxc.pyscf.numint")


class Reading(NamedTuple):
    """A description as exact exchange, libxc's components, and semilocal parts that libxc lacks."""

    short_range: float = 0
    long_range: float = 0
    omega: float = 0
    libxc: tuple[tuple[int, float], ...] = ()
    own: tuple[tuple[float, Functional], ...] = ()


def register_names() -> None:
    """Let PySCF use the catalogue's names. Whatever it accepted before keeps its meaning."""
    global _registered
    with _lock:
        if not _registered:
            hooks: dict[str, Any] = {"parse_xc": _parse_xc, "_eval_xc": _eval_xc, "xc_reference": _references}
            for name, ours in hooks.items():
                if _stock[name] is not None:
                    setattr(libxc, name, wraps(_stock[name])(ours))
            _registered = True


def check_functional(xc: Any, ni: Any = None) -> None:
    """Raise a clear error if the functional cannot be run."""
    if ni is not None and _overridden(ni):
        return
    library = getattr(ni, "libxc", libxc)
    if library is not libxc:
        try:
            library.parse_xc(xc)
        except KeyError as error:
            known = [*getattr(library, "XC_CODES", ()), *getattr(library, "XC_ALIAS", ())]
            raise parser.unknown(str(xc), known, f"functional of {library.__name__}") from error
        return
    custom = _custom(xc)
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


def customisation(ni: Any, xc: Any) -> str | None:
    """Why `ni` may not mean by this name what stock PySCF does."""
    if method := _overridden(ni):
        return f"the NumInt has its own {method}, from define_xc_ or an override"
    if ni.libxc is not libxc:
        return f"the NumInt evaluates functionals with {getattr(ni.libxc, '__name__', ni.libxc)}"
    if _custom(xc):
        return f"{xc} was made with register_custom_functional_"
    return None


def read(description: Any) -> Reading:
    """What a description means to PySCF once the names are registered."""
    try:
        reading = _read_stock(description)
    except KeyError:
        reading = _read_with_catalogue(description if isinstance(description, str) else ",".join(description))
    except (ValueError, IndexError, TypeError, AssertionError) as error:
        raise ValueError(
            f"cannot read the functional {description!r} ({error}); give a name or a sum such as "
            "'0.25*HF + 0.75*B88, LYP'"
        ) from error
    for number, _ in reading.libxc:
        if not in_libxc(number):
            raise parser.UnknownFunctionalError(
                f"libxc {libxc.__version__} has no functional number {number}, which {description!r} asks for"
            )
    return reading


def is_pyscfs(name: str) -> bool:
    """Whether PySCF by itself would read anything into this name, anywhere in a description."""
    if _custom(name) or re.search("-D[34]", name.upper()):
        return True
    for position in _POSITIONS.values():
        with suppress(KeyError):
            with suppress(ValueError, NotImplementedError):
                _read_stock(position.format(name))
            return True
    return any(_read_word(name, role) for role in _POSITIONS)


def forget() -> None:
    """Drop all that this module and PySCF remember of names, after one has changed its meaning."""
    _read_with_catalogue.cache_clear()
    for function in [*vars(libxc).values(), *_stock.values()]:
        getattr(function, "cache_clear", lambda: None)()


def _overridden(ni: Any) -> str | None:
    for name in _EVALUATION:
        owner = next((cls for cls in type(ni).__mro__ if name in vars(cls)), None)
        if (
            name in vars(ni)
            or getattr(vars(owner)[name] if owner else None, "__module__", "") not in _STOCK_MODULES
        ):
            return name
    return None


def _custom(xc: Any) -> Any:
    if not isinstance(xc, str):
        return None
    return getattr(libxc, "_CUSTOM_FUNC_R", {}).get(xc) or getattr(libxc, "_CUSTOM_FUNC_U", {}).get(xc)


def _read_stock(description: Any) -> Reading:
    if isinstance(description, list | tuple):  # PySCF would join these and call the registered parser
        description = ",".join(map(str, description))
    (short_range, long_range, omega), components = _stock["parse_xc"](description)
    return Reading(short_range, long_range, omega, tuple((int(number), w) for number, w in components))


@lru_cache(maxsize=256)
def _read_with_catalogue(description: str) -> Reading:
    if "-D3" in description.upper() or "-D4" in description.upper():
        description = parse_dft(description)[0]
    parts = []
    for weight, name, role in parser.split(description, lambda name, role: bool(_read_word(name, role))):
        if part := _read_word(name, role):
            parts.append((weight, part))
        elif entry := parser.find(name, role):
            parts.append((weight, _read_entry(entry)))
        else:
            raise parser.unknown(name, [*parser.known_names(), *libxc.XC_ALIAS, *libxc.XC_CODES]) from None
    omegas = {part.omega for _, part in parts} - {0}
    if len(omegas) > 1:
        raise ValueError(f"{description!r} mixes the values {sorted(omegas)} of omega; use only one")
    components: dict[int, float] = {}
    for weight, part in parts:
        for number, share in part.libxc:
            components[number] = components.get(number, 0) + weight * share
    return Reading(
        sum(weight * part.short_range for weight, part in parts),
        sum(weight * part.long_range for weight, part in parts),
        max(omegas, default=0),
        tuple(components.items()),
        tuple((weight * share, own) for weight, part in parts for share, own in part.own),
    )


def _read_word(name: str, role: str) -> Reading | None:
    """PySCF's meaning of one name, in which a dash is no minus sign."""
    try:
        return _read_stock(_POSITIONS[role].format(name if "(" in name else name.replace("-", "_")))
    except (KeyError, ValueError):
        return None


def _read_entry(entry: Entry) -> Reading:
    if entry.libxc is not None and in_libxc(entry.libxc):
        return Reading(libxc=((entry.libxc, 1.0),))
    if isinstance(entry.meaning, str) and not entry.parameters:
        return _read_with_catalogue(entry.meaning)
    if _stock["_eval_xc"] is None:
        raise NotImplementedError(f"this release of PySCF cannot be taught {entry.name}; update gpuxc")
    whole = parser.resolve(entry)
    semilocal = Functional(whole.name, whole.terms, citations=whole.citations)
    return Reading(whole.exact_exchange, whole.long_range_exchange, whole.omega, own=((1.0, semilocal),))


def _beyond_stock(description: Any) -> Reading | None:
    """The reading of a description that PySCF by itself rejects."""
    try:
        _read_stock(description)
    except KeyError:
        return None if _custom(description) else read(description)
    except Exception:  # PySCF's own code is about to raise it again, or knows the name as a custom one
        pass
    return None


def _parse_xc(description: Any) -> tuple[Any, Any]:
    try:
        return _stock["parse_xc"](description)
    except KeyError:
        if _custom(description):
            raise
    reading = read(description)
    components = dict(reading.libxc)
    for _, own in reading.own:
        components.setdefault(_STAND_INS[own.family], 0.0)
    return reading[:3], tuple(components.items())


def _eval_xc(xc_code: Any, rho: Any, spin: int = 0, deriv: int = 1, omega: float | None = None) -> np.ndarray:
    reading = _beyond_stock(xc_code)
    if not reading or not reading.own:
        return _stock["_eval_xc"](xc_code, rho, spin, deriv, omega)
    own = combine(str(xc_code), reading.own)
    if omega := reading.omega if omega is None else omega:
        own = own.with_omega(omega)
    family = Family[libxc.xc_type(xc_code)]
    rows = np.asarray(rho, dtype=float)
    if family is Family.MGGA and rows.shape[-2] == 6:
        rows = np.delete(rows, 4, axis=-2)  # the Laplacian
    program, values = own.invariant_derivatives(spin + 1, deriv, family)
    ours = run(program, rows.reshape(len(program.inputs), rows.shape[-1]), values)
    total = (
        _stock["_eval_xc"](xc_code, rho, spin, deriv, omega or None) if reading.libxc else np.zeros_like(ours)
    )
    total[libxc._libxc_to_xcfun_indices(family.name, spin, deriv)] += ours
    return total


def _references(xc_code: Any) -> list[str]:
    if _custom(xc_code):
        return [text for number in _custom(xc_code).fn_ids for text in references(number)]
    reading = read(xc_code)
    theirs = [text for number, _ in reading.libxc for text in references(number)]
    return [*theirs, *(text for _, own in reading.own for text in own.citations)]
