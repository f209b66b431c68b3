"""A functional for which gpuxc has no formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .family import Family
from .mixture import Functional


@dataclass(frozen=True)
class ExternalFunctional:
    """A pointwise step that is other code's: from density variables (spins, variables, points), in NumPy, to
    the energy per volume (points,) and its derivatives (spins, variables, points)."""

    name: str
    family: Family
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


AnyFunctional = Functional | ExternalFunctional
