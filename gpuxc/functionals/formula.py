"""A Python function traced to the graph of an energy per volume."""

import difflib
import inspect
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..symbolic import Expr, Real, TraceError, in_order, lift, variable
from .density import Density, Spin
from .family import Family
from .guard import polarisation, share_of

Value = float | Sequence[float]

THRESHOLD = variable("threshold")
INVARIANTS = {
    1: tuple(map(variable, ["rho", "sigma", "tau", "lapl"])),
    2: tuple(
        map(
            variable,
            ["rho_a", "rho_b", "sigma_aa", "sigma_ab", "sigma_bb", "tau_a", "tau_b", "lapl_a", "lapl_b"],
        )
    ),
}
# For the built-in formulas. They can be named, but no message offers them.
INTERNAL = "threshold", "share", "present", "alone", "slater", "one_minus_f_zeta", "spin", "density"


def parameter(name: str) -> Expr:
    return variable(f"parameter {name}")


def flatten(parameters: Mapping[str, Value]) -> dict[str, float]:
    """The series a=(1, 2) becomes a0=1, a1=2."""
    flat: dict[str, float] = {}
    for name, value in parameters.items():
        array = np.asarray(value)
        if array.dtype.kind not in "iuf" or array.ndim > 1 or not np.isfinite(array).all():
            raise ValueError(f"the parameter {name} must be a finite number or a row of them, not {value!r}")
        for i, x in enumerate(array.flat):
            own = f"{name}{i}" if array.ndim else name
            if own in flat:
                raise ValueError(f"{own} is both a parameter and an element of a series; rename one")
            flat[own] = float(x)
    return flat


@cache
def variable_names(source: type) -> list[str]:
    """What a formula can ask for: the attributes of Spin or Density, or the object itself."""
    properties = [name for name, x in vars(source).items() if isinstance(x, property)]
    return [*(x.name for x in fields(source)), *properties, source.__name__.lower()]


class Formula:
    """The function's arguments are parameters if they have a value, and else variables of `Spin` (for an
    enhancement factor) or `Density`; the argument `spin` or `density` is that object itself.
    """

    def __init__(
        self, function: Callable[..., Real], parameters: Mapping[str, Value], *, is_enhancement: bool
    ) -> None:
        arguments = inspect.signature(function).parameters
        if any(x.kind not in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY) for x in arguments.values()):
            raise TypeError("each argument of a formula needs a name of its own; do without *, ** and /")
        if unknown := set(parameters) - set(arguments):
            raise TypeError(f"{function.__name__} has no argument {', '.join(sorted(unknown))}")
        given = {name: parameters.get(name, argument.default) for name, argument in arguments.items()}
        self._function = function
        self._variables = [name for name, value in given.items() if value is inspect.Parameter.empty]
        self._parameters = {name: value for name, value in given.items() if name not in self._variables}
        self._energies: dict[int, Expr] = {}
        self.defaults = flatten(self._parameters)
        self.is_enhancement = is_enhancement
        known = variable_names(Spin if is_enhancement else Density)
        if unknown := set(self._variables) - set(known):
            raise _unknown_variable(min(unknown), known, is_enhancement)

    def energy(self, spins: int) -> Expr:
        """A graph on INVARIANTS[spins], THRESHOLD and the parameters."""
        if spins not in self._energies:
            density = _density(spins)
            if self.is_enhancement:
                energy = density.sum_over_spins(lambda spin: spin.slater * self._call(spin, "spin"))
            else:
                energy = self._call(density, "density")
            self._energies[spins] = energy
        return self._energies[spins]

    @cached_property
    def family(self) -> Family:
        used = set(in_order([self.energy(2)]))
        for first, family in ((7, Family.LAPLACIAN), (5, Family.MGGA), (2, Family.GGA)):
            if used.intersection(INVARIANTS[2][first:]):
                return family
        return Family.LDA

    @cached_property
    def reads_tau(self) -> bool:
        """A formula of the Laplacian may do without."""
        return not set(INVARIANTS[2][5:7]).isdisjoint(in_order([self.energy(2)]))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Formula) and self._identity() == other._identity())

    def __hash__(self) -> int:
        return hash(tuple(self.defaults))

    def _identity(self) -> tuple[Any, ...]:
        return tuple(self.defaults.items()), self.energy(1), self.energy(2)

    def __getstate__(self) -> dict[str, Any]:
        """The graphs stand in for the function, which another process may not be able to import."""
        return {**vars(self), "_function": None, "_energies": {spins: self.energy(spins) for spins in (1, 2)}}

    def _call(self, source: Spin | Density, own_name: str) -> Expr:
        arguments: dict[str, Any] = {
            name: source if name == own_name else getattr(source, name) for name in self._variables
        }
        for name, value in self._parameters.items():
            symbols = tuple(map(parameter, flatten({name: value})))
            arguments[name] = symbols if np.ndim(value) else symbols[0]
        try:
            result = self._function(**arguments)
        except (TypeError, AttributeError, IndexError) as error:
            raise _located(error) from error
        if not isinstance(result, Expr | int | float):
            raise TraceError(f"a formula must return one number for each point, not {type(result).__name__}")
        return lift(result)


def _unknown_variable(name: str, known: list[str], is_enhancement: bool) -> TypeError:
    offered = [each for each in known if each not in INTERNAL]
    near = difflib.get_close_matches(name.lower(), offered, n=1)
    return TypeError(
        f"{name} is no variable of {'an enhancement factor' if is_enhancement else 'an energy'}"
        f"{f' (did you mean {near[0]}?)' if near else ''}. The variables are {', '.join(offered)}. "
        "If it is the same at all points, give a default to make it a parameter"
    )


def _located(error: Exception) -> TraceError:
    """The error with the last line that is neither gpuxc's nor NumPy's."""
    libraries = [Path(__file__).parents[1] / "symbolic", Path(np.__file__).parent]
    frames = traceback.extract_tb(error.__traceback__)
    frame = [x for x in frames if not any(map(Path(x.filename).is_relative_to, libraries))][-1]
    cure = (
        ""
        if isinstance(error, TraceError)
        else "; a formula can use + - * / **, comparisons, np.where and NumPy's functions"
    )
    return TraceError(
        f"cannot trace line {frame.lineno} of {frame.filename}:\n    {frame.line}\n{error}{cure}"
    )


def _density(spins: int) -> Density:
    if spins == 1:
        rho, sigma, tau, lapl = INVARIANTS[1]
        half = Spin(rho / 2, sigma / 4, tau / 2, lapl / 2, THRESHOLD, rho / 2)
        return Density(half, half, sigma / 4)
    rho_a, rho_b, sigma_aa, sigma_ab, sigma_bb, tau_a, tau_b, lapl_a, lapl_b = INVARIANTS[2]
    rho, zeta = rho_a + rho_b, polarisation(rho_a, rho_b)
    up = Spin(rho_a, sigma_aa, tau_a, lapl_a, THRESHOLD, share_of(rho_a, rho, zeta))
    down = Spin(rho_b, sigma_bb, tau_b, lapl_b, THRESHOLD, share_of(rho_b, rho, -zeta))
    return Density(up, down, sigma_ab)
