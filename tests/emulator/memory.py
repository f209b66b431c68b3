"""Device memory: every allocation has its exact size, its own address range, and a record of its use."""

import collections
import mmap

import numpy as np

from . import abi
from .faults import BadPointer, OutOfBounds

FIRST_ADDRESS = abi.SPACES["global"] << abi.SPACE_SHIFT
MAP_NORESERVE = 0x4000  # Linux's


def untouched_zeros(size):
    """Perhaps more than the machine has: with the checks off, the pages of a history are only read."""
    if size < 1 << 30:
        return np.zeros(size, np.uint8)
    return np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE | MAP_NORESERVE), np.uint8)


class Storage:
    """Host memory behind device addresses. NumPy takes pages from the system only when they are touched."""

    def __init__(self, start, size, device):
        self.start, self.size, self.device = start, size, device
        self.data = np.empty(size + 1, np.uint8)  # one more, so that an empty array has an address
        self.written = np.zeros(size + 1, bool)
        self.history = untouched_zeros((size // 4 + 1) * abi.HISTORY_BYTES_PER_WORD)

    def region(self):
        arrays = self.data, self.written, self.history
        return abi.Region(self.start, self.size, *(array.ctypes.data for array in arrays), self.device)


class DeviceMemory:
    def __init__(self):
        self.table = (abi.Region * abi.MAX_ALLOCATIONS)()
        self.storages = {}
        self.free_slots = collections.deque(
            range(abi.MAX_ALLOCATIONS)
        )  # reused last, to expose stale pointers

    def allocate(self, size, device):
        slot = self.free_slots.popleft()
        start = FIRST_ADDRESS + (slot << abi.ALLOCATION_SHIFT) + (1 << abi.ALLOCATION_SHIFT - 1)
        storage = self.storages[slot] = Storage(start, size, device)
        self.table[slot] = storage.region()
        return storage

    def release(self, address):
        slot = self.slot(address)
        self.table[slot].data = None
        self.free_slots.append(slot)
        return self.storages.pop(slot)

    def slot(self, address):
        return (address - FIRST_ADDRESS) >> abi.ALLOCATION_SHIFT

    def is_device_address(self, address):
        return 0 <= self.slot(address) < abi.MAX_ALLOCATIONS

    def storage(self, address):
        if self.slot(address) not in self.storages:
            raise BadPointer(f"{address:#x} is not a live device pointer")
        return self.storages[self.slot(address)]

    def view(self, address, size):
        """The bytes at a device address, and which of them are initialised."""
        storage = self.storage(address)
        offset = address - storage.start
        if not 0 <= offset <= storage.size - size:
            raise OutOfBounds(f"copy or fill of {size} bytes at offset {offset} of {storage.size} bytes")
        return storage.data[offset : offset + size], storage.written[offset : offset + size]
