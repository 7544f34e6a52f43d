"""Tell PETSc's options, with one dash, from ours, with two, and read options files."""

import codecs
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from equipoise._errors import UsageError

PREFIXES = ("vertical_", "mass_", "implicit_")  # of our PETSc solvers
_OPTION = re.compile(r"-(?!inf$|nan$)[A-Za-z_]\S*")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """Our arguments, and PETSc's options, each as [name] or [name, value]."""
    ours: list[str] = []
    options: list[list[str]] = []
    may_be_value = False
    for word in arguments:
        if word != "-h" and _OPTION.fullmatch(word):
            options.append([word])
            may_be_value = True
        elif may_be_value and word != "-h" and not word.startswith("--"):
            options[-1].append(word)
            may_be_value = False
        else:
            ours.append(word)
            may_be_value = False
    return ours, options


def expand_files(options: list[list[str]], parents: tuple[Path, ...] = ()) -> list[list[str]]:
    """Replace each `-options_file` by what it holds.

    PETSc's own reader takes a byte-order mark for part of the first option and drops that option.
    """
    expanded = []
    for option in options:
        if option[0] != "-options_file":
            expanded.append(option)
            continue
        if len(option) == 1:
            raise UsageError("-options_file needs the name of a file.")
        path = Path(option[1])
        if path.suffix in (".yaml", ".yml") and path.is_file():
            expanded.append(option)
        elif path.resolve() in parents:
            raise UsageError(f"the options file {path} includes itself.")
        else:
            expanded += expand_files(_read_options(path), (*parents, path.resolve()))
    return expanded


def _read_options(path: Path) -> list[list[str]]:
    options = []
    for number, line in enumerate(_decode(path).splitlines(), start=1):
        lexer = shlex.shlex(line.replace("\xa0", " "), posix=True)
        lexer.whitespace_split, lexer.escape = True, ""
        try:
            stray, found = split_arguments(list(lexer))
        except ValueError as error:
            raise UsageError(f"{path}, line {number}: {error}.") from None
        if stray:
            raise UsageError(
                f"{path}, line {number}: {stray[0]!r} is not a PETSc option. "
                "An option starts with one plain dash, and has at most one value."
            )
        options += found
    return options


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the options file {path}: {error.strerror}.") from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Options are ASCII. Bytes of some other code page pass through, in comments or file names.
    text = content.decode("utf-16" if is_utf16 else "utf-8-sig", "surrogateescape")
    if "\0" in text:
        raise UsageError(f"the options file {path} is not plain text. Save it as UTF-8.")
    return text.removesuffix("\x1a")
