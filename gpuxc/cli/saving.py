"""Write files: each its own, and in one step, so that an interruption leaves the previous one whole."""

import itertools
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .console import UserError, check_writable, quote


def check_replaceable(path: Path) -> None:
    """As `check_writable`. The draft goes beside the file, so its folder must be writable too."""
    check_writable(path)
    folder = Path(os.path.realpath(path)).parent
    if (path.is_file() or not path.exists()) and not os.access(folder, os.W_OK):
        raise UserError(
            f"cannot write in {quote(str(folder))}; name a file in a folder that you can write to"
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which becomes `path` if the block ends well."""
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".gpuxc-{os.urandom(6).hex()}.part")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def save(path: Path, content: bytes) -> None:
    """Raises OSError."""
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_bytes(content)
        return
    with replacing(path) as draft:
        draft.write_bytes(content)


def check_apart(inputs: dict[str, Path | int], outputs: dict[str, Path | None]) -> None:
    """That each output can be written, and replaces neither an input nor another. Numbers are open files."""
    known = {_identity(place): name for name, place in inputs.items()}
    for name, path in outputs.items():
        if path is not None:
            if (identity := _identity(path)) and identity in known:
                raise UserError(f"{name} and {known[identity]} name one file; give each its own")
            known[identity] = name
            check_replaceable(path)


def _identity(place: Path | int) -> object:
    """The same for all links to a file. None for a device or a pipe, which a write does not replace."""
    try:
        facts = os.stat(place)
    except (OSError, ValueError):
        return None if isinstance(place, int) else os.path.realpath(str(place).replace("\0", ""))
    return (facts.st_dev, facts.st_ino) if stat.S_ISREG(facts.st_mode) else None


@contextmanager
def unused_name(stem: str, suffix: str) -> Iterator[Path]:
    """In this folder, and ours alone even if another run starts at once. It goes again if it stays empty."""
    for number in itertools.count(1):
        path = Path(f"{stem}{f'-{number}' * (number > 1)}{suffix}")
        try:
            path.touch(exist_ok=False)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise UserError(
                f"cannot write {quote(str(path))} ({error.strerror}); name a file with --output"
            ) from None
    try:
        yield path
    finally:
        with suppress(OSError):
            if not path.stat().st_size:
                path.unlink()
