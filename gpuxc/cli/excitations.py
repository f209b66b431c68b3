"""`--excited`: the lowest states by TDA."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .console import UserError, logger
from .properties import EV_A_HARTREE

NM_AT_A_HARTREE = 45.5633525
# Davidson's method never leaves the symmetries of its first vectors, and stops at any states that it has
# converged. So it starts from many, each with a little of all others, and converges a few more than wanted.
FEWEST_GUESSES, SPARE_STATES, NOISE = 20, 3, 0.05
LEADING_WEIGHT = 0.1
UNSTABLE = -1e-3  # hartree; a radical's other component lies about zero


def check_count(mol: Any, count: int) -> None:
    if count > (available := _single_excitations(mol)):
        raise UserError(
            f"this basis has only {available} single excitations; lower --excited, or choose a larger one"
        )


def lowest_states(mf: Any, count: int) -> list[dict[str, Any]]:
    if mf.do_nlc():
        logger.warning("as in PySCF, the excitations leave out the response of VV10")
    gaps = np.concatenate([(virtual - occupied[:, None]).ravel() for occupied, virtual in _levels(mf)])
    solved = min(len(gaps), count + max(SPARE_STATES, count // 4))
    leading = np.argsort(gaps, kind="stable")[: max(solved, FEWEST_GUESSES)]
    guesses = np.random.default_rng(0).normal(size=(len(leading), len(gaps))) / (gaps - gaps.min() + 0.1)
    guesses *= NOISE / np.linalg.norm(guesses, axis=1, keepdims=True)
    guesses[np.arange(len(leading)), leading] = 1

    tda = mf.TDA().set(nstates=solved, positive_eig_threshold=-np.inf)
    if len(gaps) <= 2 * len(
        leading
    ):  # PySCF takes at most half of all vectors at once, unless all are wanted
        tda.nstates, guesses = len(gaps), np.eye(len(gaps))
    tda.kernel(x0=guesses)
    if tda.e[0] < UNSTABLE:
        logger.warning("a state lies below the SCF's, which is thus not the ground state; add --stability")
    states = zip(tda.e, tda.oscillator_strength(), tda.converged, tda.xy, strict=False)
    return [
        {
            "energy": float(energy),
            "ev": float(energy * EV_A_HARTREE),
            "wavelength_nm": float(NM_AT_A_HARTREE / energy) if energy > 0 else None,
            "oscillator_strength": float(strength),
            "converged": bool(converged),
            "orbitals": _leading_orbitals(x),
        }
        for energy, strength, converged, (x, _) in list(states)[:count]
    ]


def _single_excitations(mol: Any) -> int:
    return sum(int(n) * int(mol.nao - n) for n in mol.nelec[: 2 if mol.spin else 1])


def _levels(mf: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for energies, occupations in zip(np.atleast_2d(mf.mo_energy), np.atleast_2d(mf.mo_occ), strict=True):
        yield energies[occupations > 0], energies[occupations == 0]


def _leading_orbitals(amplitudes: Any) -> list[dict[str, Any]]:
    """From (occupied, virtual), or one such for each spin."""
    by_spin = (
        dict(zip(("alpha", "beta"), amplitudes, strict=True))
        if isinstance(amplitudes, tuple | list)
        else {None: amplitudes}
    )
    total = sum(np.vdot(x, x) for x in by_spin.values())
    least = min(LEADING_WEIGHT * total, max((x**2).max(initial=0) for x in by_spin.values()))
    pairs = [
        {
            "from": _name("HOMO", i + 1 - len(x)),
            "to": _name("LUMO", a),
            "spin": spin,
            "weight": float(x[i, a] ** 2 / total),
        }
        for spin, x in by_spin.items()
        for i, a in np.argwhere(x**2 >= least)
    ]
    return sorted(pairs, key=lambda pair: pair["weight"], reverse=True)


def _name(frontier: str, offset: int) -> str:
    return f"{frontier}{offset:+d}" if offset else frontier
