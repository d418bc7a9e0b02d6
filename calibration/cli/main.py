"""The program's entry: errors as one message, and a clean Ctrl-C."""

import gc
import os
import signal
import sys
from types import FrameType

from tbcalib.cli.output import use_utf8
from tbcalib.errors import InputError

BAD_INPUT = 2


def _stop(number: int, _: FrameType | None) -> None:
    """Leave at once. Compilers and samplers swallow or delay an exception, and there is nothing to undo:
    files are written in one step at the end, during which signals are held back."""
    cursor = b"\x1b[?25h" if sys.stderr.isatty() else b""
    os.write(2, cursor + b"\nInterrupted. No file was left half written.\n")
    os._exit(128 + number)


def _handle_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)


def main() -> None:
    _handle_signals()
    use_utf8(sys.stderr)
    gc.set_threshold(100_000)  # Imports and compilers make millions of objects, and few of them die.
    os.environ["MPLBACKEND"] = "Agg"

    from tbcalib.cli.commands import app

    try:
        app(prog_name="tbcalib")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()  # Or Python spends a second collecting what the end of the process frees anyway.
