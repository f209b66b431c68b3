"""Builds C++ into shared libraries, once: they are kept in the user's cache folder."""

import contextlib
import ctypes
import functools
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

SOURCES = Path(__file__).parent / "cpp"
FLAGS = (
    *("-std=c++2a", "-shared", "-fPIC", "-O2", "-ftree-vectorize", "-march=native"),
    *("-fno-strict-aliasing", "-fwrapv", "-fno-math-errno", "-fno-trapping-math"),
    "-ffp-contract=off",  # round exactly where the PTX does
)


@functools.cache
def cache_folder():
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpuxc-emulator"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="gpuxc-emulator-"))


def processor_features():
    """Part of the cache key, since machines may share a home folder and the code is built for this one."""
    with open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith("flags")), "")


def load_library(source, headers=()):
    """Calls into the library keep the GIL, so only one thread at a time is inside the emulator."""
    inputs = [source, *FLAGS, processor_features(), *(header.read_text() for header in headers)]
    library = cache_folder() / f"{hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]}.so"
    if not library.exists():
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            built = Path(scratch) / library.name
            command = ["g++", *FLAGS, f"-I{SOURCES}", "-x", "c++", "-", "-o", built]
            result = subprocess.run(command, input=source, text=True, capture_output=True)
            if result.returncode:
                raise RuntimeError(f"g++ could not build the emulator:\n{result.stderr}")
            built.replace(library)
    return ctypes.PyDLL(str(library))
