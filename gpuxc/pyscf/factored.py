"""A matrix that is factored only once, however often PySCF's solvent code calls `np.linalg.solve` with it."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve


class _Factored(np.ndarray):
    # What NumPy derives from it, and a pickle, have none, and are solved with as usual.
    factors: Callable[[], Any] | None = None
    transposed = False

    @property
    def T(self) -> Any:
        view = np.asarray(self).T.view(_Factored)
        view.factors, view.transposed = self.factors, not self.transposed
        return view

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if (
            function is np.linalg.solve
            and self.factors
            and len(args) == 2
            and args[0] is self
            and np.ndim(args[1]) <= 2
        ):
            return lu_solve(self.factors(), args[1], trans=int(self.transposed))
        return super().__array_function__(function, types, args, kwargs)


def factored(matrix: np.ndarray) -> np.ndarray:
    """A read-only view, as an edit would leave the factors behind."""
    view = matrix.view(_Factored)
    view.factors, view.flags.writeable = cache(partial(lu_factor, matrix)), False
    return view
