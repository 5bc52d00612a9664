"""How the command reports what went wrong."""

from __future__ import annotations

import sys

#: Those that are the input's or the machine's fault, and get one line. Any other is a bug, and gets its traceback.
ERRORS = (ValueError, TypeError, OSError, MemoryError, ImportError)


def say(kind: str, message: object) -> None:
    print(f"twinart: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
