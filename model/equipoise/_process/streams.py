"""Printing that works in any locale."""

import codecs
import io
import sys


def escape_what_cannot_be_printed() -> None:
    """Greek letters in a Latin-1 locale, for one, or the name of a file that is not UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.closed:
            is_unicode = codecs.lookup(stream.encoding).name == "utf-8"
            if stream.errors == "strict" or (stream.errors == "surrogateescape" and not is_unicode):
                stream.reconfigure(errors="backslashreplace")


def printable(text: str) -> str:
    """On one line, and with escapes for bytes that are not UTF-8."""
    return " ".join(text.splitlines()).encode("utf-8", "backslashreplace").decode()
