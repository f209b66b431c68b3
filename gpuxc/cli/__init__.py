"""The `gpuxc` command.

A subcommand is a module with `add_parser(subparsers)`, which sets `execute(arguments) -> exit status`
as a default. It imports PySCF inside `execute`: that keeps `--help` quick, and lets the BLAS kernel
be picked first.
"""

import argparse
import os
import sys
from collections.abc import Sequence

from ..execution.cluster.errors import ClusterError
from ..version import __version__
from . import functionals, plot, profile, run, selftest, serve
from .console import ExitStatus, UserError, notices_on_stderr, say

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
        # Python flushes both streams again at exit, and would complain of the same pipe.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return ExitStatus.BROKEN_PIPE


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
        with notices_on_stderr():
            return arguments.execute(arguments)
    except UserError as error:
        say(f"gpuxc: error: {error}")
        return ExitStatus.BAD_INPUT
    except ClusterError as error:
        say(f"gpuxc: error: {error}")
        return ExitStatus.FAILED
    except MemoryError:
        say("gpuxc: error: out of memory; try a smaller basis or a lower --grid-level")
        return ExitStatus.FAILED
    except KeyboardInterrupt:
        say("gpuxc: interrupted")
        return ExitStatus.INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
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
