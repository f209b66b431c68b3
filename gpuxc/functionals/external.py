"""A functional for which gpuxc has no formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .family import Family
from .mixture import Functional


@dataclass(frozen=True)
class ExternalFunctional:
    """A pointwise step that is other code's: from density variables (spins, variables, points), in NumPy,
    and an order, to the energy per volume (points,) and its derivatives up to that order. Each derivative has
    an axis for the spins and variables together."""

    name: str
    family: Family
    evaluate: Callable[[np.ndarray, int], list[np.ndarray]]


AnyFunctional = Functional | ExternalFunctional
