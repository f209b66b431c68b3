"""The `gpuxc` command.

A subcommand is a module with `add_parser(subparsers)`, which sets `execute(arguments) -> exit status`
as a default. It imports PySCF inside `execute`: that keeps `--help` quick, and lets the BLAS kernel
be picked first.
"""

import argparse
import errno
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..execution.cluster.errors import ClusterError
from ..version import __version__
from . import functionals, plot, profile, run, selftest, serve
from .console import ExitStatus, UserError, WriteError, notices_on_stderr, say, shown, silence
from .interrupts import heeding_ctrl_c

__all__ = ["main"]

SUBCOMMANDS = (run, profile, functionals, plot, selftest, serve)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (the process's own by default) and return the exit status."""
    try:
        try:
            return _dispatch(argv)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        for stream in (sys.stdout, sys.stderr):
            silence(stream)
        return ExitStatus.BROKEN_PIPE
    except OSError as error:  # a full disk, under standard output or a library's scratch file
        if error.errno in (errno.ENOSPC, errno.EFBIG):
            silence(sys.stdout)
        say(f"gpuxc: error: {error}; check the free space and your rights, in PYSCF_TMPDIR too")
        return ExitStatus.FAILED


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
        with heeding_ctrl_c(), notices_on_stderr():
            return arguments.execute(arguments)
    except UserError as error:
        say(f"gpuxc: error: {error}")
        return ExitStatus.BAD_INPUT
    except (ClusterError, WriteError) as error:
        say(f"gpuxc: error: {error}")
        return ExitStatus.FAILED
    except MemoryError:
        say("gpuxc: error: out of memory; try a smaller basis or a lower --grid-level")
        return ExitStatus.FAILED
    except KeyboardInterrupt:
        say("gpuxc: interrupted")
        return ExitStatus.INTERRUPTED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(shown(message, 400))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gpuxc",
        description="Molecular DFT through PySCF, with fast exchange-correlation integration.",
        epilog="example:\n  gpuxc run water.xyz --xc m05-2x --basis def2-svp\n\n"
        "`gpuxc COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gpuxc {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in SUBCOMMANDS:
        subcommand.add_parser(subparsers)
    return parser
