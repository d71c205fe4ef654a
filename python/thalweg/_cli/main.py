"""The command `thalweg`, which hands its arguments to a subcommand."""

import argparse
import sys
from collections.abc import Sequence

from .._errors import ThalwegError
from . import solve
from .check import command as check

#: Each has `SUMMARY`, `add_arguments(parser)`, and `run(arguments)`, which returns the exit status.
COMMANDS = {"check": check, "solve": solve}
#: The exit status for bad arguments, as argparse has it, and for a file that cannot be read.
TROUBLE = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status."""
    parser = argparse.ArgumentParser(prog="thalweg", description="Thalweg's tools.")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        command.add_arguments(
            subparsers.add_parser(name, help=command.SUMMARY, description=command.__doc__)
        )
    parsed = parser.parse_args(arguments)
    try:
        return int(COMMANDS[parsed.command].run(parsed))
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except ThalwegError as error:
        cause = str(error)
    print(f"thalweg {parsed.command}: {cause}", file=sys.stderr)
    return TROUBLE
