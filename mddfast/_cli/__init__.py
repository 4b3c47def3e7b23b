"""The `mddfast` command. Each subcommand returns its text, and `main` turns failures into exits.

`parser` lists the subcommands. `regression` and `time_series` add their own flags to the shared
`flags` and build their models, which a `fitting.Job` fits and reports. `time_series_reports`
adds to the report, and `simulate` and `info` stand alone. `outputs` writes files and JSON, and
`messages` spells the options in the library's messages as flags.
"""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack

from mddfast._cli.messages import say
from mddfast._cli.parser import build_parser
from mddfast._common.errors import MddfastWarning, MissingExtraError

BAD_INPUT = 2
# What a shell reports for a process ended by SIGINT or SIGPIPE.
INTERRUPTED = 130
PIPE_CLOSED = 141
_NO_MEMORY = "There is not enough memory. Use fewer rows, columns or lags."


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = Namespace(parser=build_parser())  # parsing puts the subcommand's parser here
    try:
        _run(argv, arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except MemoryError:
        say(arguments.parser, "error", _NO_MEMORY)
        return BAD_INPUT
    except (ValueError, OSError, MissingExtraError) as error:
        say(arguments.parser, "error", error)
        return BAD_INPUT
    return 0


def _run(argv: Sequence[str] | None, arguments: Namespace) -> None:
    try:
        arguments.parser.parse_args(argv, arguments)
    except SystemExit:  # --help or --version, whose text is waiting in the buffer
        _print("")
        return
    with warnings.catch_warnings(), ExitStack() as arguments.contexts:
        warnings.simplefilter("default", MddfastWarning)
        warnings.showwarning = lambda message, *_, **__: say(arguments.parser, "warning", message)
        _print(arguments.run(arguments).rstrip("\n") + "\n")


def _print(text: str) -> None:
    if sys.stdout is None:
        raise BrokenPipeError
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError:
        # Otherwise Python tries the buffer again as it exits, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
