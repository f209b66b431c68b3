"""Converge an SCF: by DIIS, by Newton's method once that stalls, and down any instability."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .console import Progress, logger

PATIENCE, LEAST_GAIN = 10, 3  # DIIS has stalled if so many cycles do not divide the gradient by this
MOST_DESCENTS = 5
SAME_ENERGY = 1e-6  # hartree; a lesser descent only turns a radical's orbital against the grid
CONTAMINATED = 1.1  # times S(S + 1)
RESULTS = "converged", "e_tot", "mo_energy", "mo_coeff", "mo_occ"

Cycle = dict[str, Any]  # the variables of PySCF's loop


class _Stalled(Exception):
    pass


class Solver:
    """`facts` are those of its last SCF. DIIS and Newton share `max_cycle`; each descent has as many."""

    def __init__(
        self, checks_stability: bool, progress: Progress, after_cycle: Callable[[Cycle], None]
    ) -> None:
        self._checks_stability, self._progress, self._after_cycle = checks_stability, progress, after_cycle
        self.facts: dict[str, Any] = {}

    def converge(self, mf: Any, guess: Any = None) -> None:
        self.facts = {"cycles": 0, "newton": False}
        if lowest := self._by_diis(mf, guess):
            logger.warning(
                "DIIS has stalled after %d cycles; going on by Newton's method", self.facts["cycles"]
            )
            self._by_newton(mf, lowest["mo_coeff"], lowest["mo_occ"], mf.max_cycle - self.facts["cycles"])
        # Newton's method ends on a saddle point as gladly as on a minimum.
        if mf.converged and (self._checks_stability or lowest):
            self.facts["stable"] = self._descend(mf)

    def _by_diis(self, mf: Any, guess: Any) -> Cycle | None:
        """The cycle of lowest energy, if it stalls."""
        gradients, lowest = [], {"e_tot": math.inf}

        def watch(cycle: Cycle) -> None:
            self._show(cycle)
            gradients.append(cycle["norm_gorb"])
            if cycle["e_tot"] < lowest["e_tot"]:
                lowest.update({name: cycle[name] for name in RESULTS[1:]})
            can_go_on = PATIENCE < len(gradients) < mf.max_cycle and not cycle["scf_conv"]
            if can_go_on and LEAST_GAIN * min(gradients) > min(gradients[:-PATIENCE]):
                raise _Stalled

        mf.callback = watch
        try:
            mf.kernel(guess)
        except _Stalled:
            return lowest
        finally:
            mf.callback = None
        return None

    def _by_newton(self, mf: Any, orbitals: Any, occupations: Any, most_cycles: int) -> None:
        if hasattr(getattr(mf, "with_df", None), "grids_level_f"):  # only DIIS moves on to COSX's fine grid
            mf.with_df.grids_level_i = mf.with_df.grids_level_f
            mf.with_df.reset()
        shown: set[int] = set()

        def watch(cycle: Cycle) -> None:
            if cycle["imacro"] not in shown:  # the last comes twice
                shown.add(cycle["imacro"])
                self._show(cycle)

        newton = mf.newton().set(max_cycle=most_cycles, callback=watch)
        newton.kernel(orbitals, occupations)
        for name in RESULTS:
            setattr(mf, name, getattr(newton, name))
        mf.mo_energy, mf.mo_coeff = np.asarray(mf.mo_energy), np.asarray(mf.mo_coeff)
        self.facts["newton"] = True

    def _descend(self, mf: Any) -> bool:
        """Whether it ends on a solution that no rotation of the orbitals lowers, within RKS or UKS."""
        for _ in range(MOST_DESCENTS):
            if not _has_rotations(mf):
                return True
            with self._progress.step("checking the stability"):
                orbitals, _, is_stable, _ = mf.stability(return_status=True)
            if is_stable:
                return True
            before = {name: getattr(mf, name) for name in RESULTS}
            self._by_newton(mf, orbitals, mf.mo_occ, mf.max_cycle)
            if mf.converged and abs(mf.e_tot - before["e_tot"]) < SAME_ENERGY:
                return True
            if not mf.converged or mf.e_tot > before["e_tot"]:
                vars(mf).update(before)
                return False
            logger.warning(
                "the solution was unstable; following it has gained %.6f hartree", before["e_tot"] - mf.e_tot
            )
        return False

    def _show(self, cycle: Cycle) -> None:
        self.facts["cycles"] += 1
        self._after_cycle(cycle)
        self._progress(
            f"cycle {self.facts['cycles']:3d}  E = {cycle['e_tot']:17.10f}  "
            f"dE = {cycle['e_tot'] - cycle['last_hf_e']:9.2e}  |g| = {cycle['norm_gorb']:8.2e}  "
            f"{self._progress.seconds:7.1f} s"
        )


def prefers_open_shell(mf: Any) -> bool:
    """Whether a closed shell has a lower solution with different orbitals for the two spins."""
    return _has_rotations(mf) and not mf.stability(internal=False, external=True, return_status=True)[3]


def warn_of_contamination(mf: Any, s_squared: float, was_checked: bool) -> None:
    pure = mf.mol.spin / 2 * (mf.mol.spin / 2 + 1)
    if s_squared > CONTAMINATED * pure:
        cure = "check --spin" if was_checked else "check --spin, and add --stability"
        logger.warning("<S^2> is %.2f, far above the %.2f of a pure spin state; %s", s_squared, pure, cure)


def _has_rotations(mf: Any) -> bool:
    return any(each.any() and not each.all() for each in np.atleast_2d(mf.mo_occ))
