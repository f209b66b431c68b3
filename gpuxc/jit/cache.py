"""Compiled code on disk. Anything missing, damaged or unwritable only costs a compilation."""

import hashlib
import logging
import os
import sys
from functools import cache
from pathlib import Path

import llvmlite
import numba

from .. import recording
from ..private_files import write_private
from . import processor

log = logging.getLogger("gpuxc")
CHECKSUM_BYTES = hashlib.sha256().digest_size


def directory() -> Path:
    if chosen := os.environ.get("GPUXC_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpuxc"


def read(key: str) -> bytes | None:
    path = _path(key)
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def write(key: str, content: bytes) -> None:
    recording.note(compiled=True)
    path = _path(key)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(path, _checksum(path, content) + content)
    except OSError as error:
        _warn_unwritable(path.parent, error.strerror)


@cache
def _warn_unwritable(folder: Path, cause: str) -> None:
    log.warning(
        "gpuxc cannot keep compiled code in %s (%s), so every process will compile again. "
        "Set GPUXC_CACHE_DIR to a folder that you can write to.",
        folder,
        cause,
    )


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _path(key: str) -> Path:
    return directory() / hashlib.sha256((_toolchain() + key).encode()).hexdigest()[:40]


@cache
def _toolchain() -> str:
    """All that shapes machine code, besides the sources that each key names."""
    versions = (sys.version, numba.__version__, llvmlite.__version__)
    options = (numba.config.BOUNDSCHECK, repr(numba.config.OPT))
    return repr((versions, options, processor.TRIPLE, processor.CPU_NAME, processor.FEATURES))
