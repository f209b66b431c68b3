"""The one large block of a GPU's memory in which all batches of a walk keep their basis values and products.

CuPy's pool would cut small arrays out of the block between two walks, and then take a second from the driver.
But it keeps each stream's blocks apart, so ours is taken in the name of a stream that nothing runs on.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...functionals.variables import Variables
from ...grid.moving_functions import components_of
from ...grid.tiles import TILE
from ...system.angular import Components
from .. import work
from ..stages import Array


def stored_components(variables: Variables) -> Components:
    """A GGA's products read no gradient."""
    return components_of(variables if variables.tau else Variables())


def row_bytes(variables: Variables, contracts: bool) -> int:
    """Basis values in both precisions, and room that they use in turns. Other walks may be for forces."""
    in_room = work.products("contraction" if contracts else "forces", variables)
    in_room += not (contracts or variables.triangular)  # a GGA's forces have factors besides their products
    return TILE * (12 * stored_components(variables).size + 8 * in_room)


@dataclass
class _Arena:
    stream: Any
    size: int = 0


_arenas: dict[int, _Arena] = {}  # by device


class Workspace:
    """Of `least` bytes, or of up to `most` if the pool has them. Wait for the device before dropping it."""

    def __init__(self, cupy: Any, least: int, most: float) -> None:
        self._cupy, self._least, self._most, self._block = cupy, least, most, None

    def parts(self, rows: int, components: int) -> tuple[dict[str, Array], Array]:
        """Basis values by precision, and the room that is left."""
        if self._block is None:
            self._block = self._allocated()
        count = rows * components * TILE
        double, single, room = self._cupy.split(self._block, [8 * count, 12 * count])
        return {"float64": double.view(np.float64), "float32": single.view(np.float32)}, room

    def _allocated(self) -> Any:
        cupy, pool = self._cupy, self._cupy.get_default_memory_pool()
        if cupy.cuda.get_allocator() != pool.malloc:
            return cupy.empty(self._least, np.uint8)
        if (device := cupy.cuda.runtime.getDevice()) not in _arenas:
            _arenas.setdefault(device, _Arena(cupy.cuda.Stream(non_blocking=True)))
        arena = _arenas[device]
        if not self._least <= (size := arena.size) <= self._most:
            pool.free_all_blocks()
            size = arena.size = self._least
        with arena.stream:
            return cupy.empty(size, np.uint8)[: self._least]
