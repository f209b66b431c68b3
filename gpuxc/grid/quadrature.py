"""A basis on a grid: what the jobs on tiles run over."""

import numpy as np

from .. import recording
from ..system.shells import Shells
from .plan import Plan, make_plan


class Quadrature:
    """It keeps its plans. They are only ever added, so threads need no lock."""

    def __init__(self, shells: Shells, points: np.ndarray, weights: np.ndarray) -> None:
        self.shells, self.points, self.weights = shells, points, weights
        self._plans: dict[tuple[bool, bool], Plan] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Quadrature, (self.shells, self.points, self.weights)

    def plan_for_integrals(self, tolerance: float, threads: int) -> Plan:
        """It leaves out what has no weight."""
        return self._plan(tolerance == 0, False, threads)

    def plan_for_values(self, tolerance: float, threads: int) -> Plan:
        """It treats all points alike."""
        return self._plan(tolerance == 0, True, threads)

    def _plan(self, complete: bool, every_point: bool, threads: int) -> Plan:
        if (key := (complete, every_point)) not in self._plans:
            with recording.span("plan"):
                weights = 1 + abs(self.weights) if every_point else self.weights
                self._plans.setdefault(key, make_plan(self.shells, self.points, weights, complete, threads))
        return self._plans[key]
