"""The `twinart` command. Each sub-command is a module with `configure(parser)` and `run(arguments)`.

A `run` that returns a list of warnings has them, and all that came before, printed at the end.
"""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._core import __version__
from . import demo, info, reconstruct, reproduce, try_
from .speaking import ERRORS, say


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"twinart: error: {message} (see {self.prog} --help)\n")


def _attach_negative_values(words: Sequence[str]) -> list[str]:
    """argparse would take the value in `--angles -90:90` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].startswith("--") and "=" not in joined[-1] and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(words: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="twinart", description="CT reconstruction that knows when to stop.")
    parser.add_argument("--version", action="version", version=f"twinart {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (reconstruct, info, try_, demo, reproduce):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2].rstrip("_"), help=module.__doc__, description=module.__doc__
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)
    arguments = parser.parse_args(_attach_negative_values(sys.argv[1:] if words is None else words))

    doubts: list[str] = []

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in doubts:
            doubts.append(str(message))
            say("warning", message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.filterwarnings("always", category=UserWarning, append=True)
        try:
            # A long run's warnings have scrolled away by its end.
            if (more := arguments.run(arguments)) is not None:
                for doubt in dict.fromkeys([*doubts, *more]):
                    say("warning", doubt)
        except KeyboardInterrupt:
            say(
                "stopped",
                "interrupted" + ("; --resume goes on from the last finished slab" if "resume" in arguments else ""),
            )
            return 130
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except ERRORS as error:
            if os.environ.get("TWINART_TRACEBACK"):
                raise
            say("error", str(error) or type(error).__name__)
            return 1
    return 0
