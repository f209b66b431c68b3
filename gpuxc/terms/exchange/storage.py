"""Where the slabs of a tensor lie: on the device while they fit, then in main memory, then in a file."""

import errno
import os
import shutil
import tempfile
import weakref
from typing import IO, Any

import numpy as np

from ... import recording
from ...backends.stages import Array, Device, Limits

MEMORY_SHARE = 0.8  # of what is free; the rest is for the other terms
STAGE = "tensor storage"
STREAMED = "gpuxc streams part of the exchange tensor from disk; a larger max_memory would be faster"

_alive: "weakref.WeakSet[Slabs]" = weakref.WeakSet()
_reported: set[str] = set()


def held_bytes() -> int:
    """The main memory of all tensors of this process, which count together against any limit."""
    return sum(slabs.main_bytes for slabs in list(_alive))


class Slabs:
    """Arrays of one shape. Threads may write different rows at once. The file has no name to outlive us."""

    def __init__(
        self, device: Device, count: int, shape: tuple[int, int], limits: Limits, working_bytes: float
    ) -> None:
        self.count, self._device, self._shape, self._bytes = count, device, shape, 8 * shape[0] * shape[1]
        limits, is_apart = limits.less(held_bytes()), device.xp is not np

        def fitting(free: float, most: int) -> int:
            return int(min(most, max(0.0, MEMORY_SHARE * (free - working_bytes)) / max(self._bytes, 1)))

        on_device = fitting(device.free_memory(limits), count) if is_apart else 0
        in_main = fitting(limits.memory, count - on_device)
        self._folder, self._file = limits.scratch or tempfile.gettempdir(), None
        if (file_bytes := (count - on_device - in_main) * self._bytes) > 0:
            self._file = self._new_file(file_bytes)
            weakref.finalize(self, self._file.close)
            recording.report_by_design(STREAMED, _reported)
            recording.note(streamed=True)
        self._kept: list[Any] = [device.xp.empty(shape) for _ in range(on_device)]
        self._kept += list(np.empty((in_main, *shape)))
        self._on_device, self.main_bytes = on_device if is_apart else in_main, in_main * self._bytes
        _alive.add(self)

    def write(self, number: int, top: int, rows: Array) -> None:
        with recording.timed_stage(STAGE):
            rows = rows if number < self._on_device else self._device.to_numpy(rows)
            if number < len(self._kept):
                self._kept[number][top : top + len(rows)] = rows
            elif self._file:
                content = np.ascontiguousarray(rows).data.cast("B")
                place = self._place(number) + 8 * top * self._shape[1]
                try:
                    while content:
                        done = os.pwrite(self._file.fileno(), content, place)
                        content, place = content[done:], place + done
                except OSError as error:
                    raise self._no_room(error) from None

    def discard(self) -> None:
        """After a failed build, whose traceback may keep this object for long."""
        self._kept, self.main_bytes = [], 0
        if self._file:
            self._file.close()

    def buffer(self) -> np.ndarray:
        """For one thread's `read`."""
        return np.empty(self._shape if self._file else 0)

    def read(self, number: int, buffer: np.ndarray) -> Array:
        """On the device."""
        if number < self._on_device:
            return self._device.xp.asarray(self._kept[number])  # a copy only if another GPU is now current
        with recording.timed_stage(STAGE):
            if number < len(self._kept) or not self._file:
                return self._device.xp.asarray(self._kept[number])
            rest, place = buffer.data.cast("B"), self._place(number)
            while rest:
                if not (done := os.preadv(self._file.fileno(), [rest], place)):
                    raise OSError(f"the exchange tensor's file in {self._folder} ends early; check that disk")
                rest, place = rest[done:], place + done
            return self._device.xp.asarray(buffer)

    def _place(self, number: int) -> int:
        return (number - len(self._kept)) * self._bytes

    def _new_file(self, size: int) -> IO[bytes]:
        self._file_bytes = size
        try:
            if (free := shutil.disk_usage(self._folder).free) < size:
                raise OSError(errno.ENOSPC, f"only {free / 1e6:.0f} MB are free")
            return tempfile.TemporaryFile(buffering=0, prefix="gpuxc-", dir=self._folder)
        except OSError as error:
            raise self._no_room(error) from None

    def _no_room(self, error: OSError) -> OSError:
        return OSError(
            error.errno,
            f"{self._file_bytes / 1e6:.1f} MB of the exchange tensor do not fit in max_memory, and cannot be "
            f"written to {self._folder} ({error.strerror}); raise max_memory, free some disk, or set TMPDIR "
            "(with PySCF, lib.param.TMPDIR) to another folder",
        )
