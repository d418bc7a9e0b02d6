"""Answers on standard output and messages on standard error, in UTF-8 whatever the system's code page."""

import codecs
import io
import sys
from contextlib import suppress
from typing import Any, TextIO

from tbcalib.errors import InputError


def use_utf8(stream: TextIO) -> None:
    """A terminal keeps its own encoding, and shows an escape for a letter that it lacks."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def print_text(text: str) -> None:
    use_utf8(sys.stdout)
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        raise  # The reader has seen enough, as `head` has.
    except OSError as error:
        with suppress(OSError):
            sys.stdout.close()  # Or Python tries again as it ends, and prints a traceback.
        raise InputError(f"The answer cannot be written: {error.strerror}. Send it to another place.") from None


def print_table(table: Any, warning: str = "", digits: int = 9) -> None:
    """Where UTF-8 is not the system's own encoding, a file needs its byte-order mark to be known as such."""
    from tbcalib.runs.csv_files import to_csv

    marked = codecs.lookup(sys.stdout.encoding or "utf-8").name != "utf-8" and not sys.stdout.isatty()
    print_text(to_csv(table, warning, digits).decode("utf-8" if marked else "utf-8-sig"))
