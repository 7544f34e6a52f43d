"""Tell PETSc's options, with one dash, from ours, with two, and prepare options files."""

import atexit
import codecs
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from equipoise._errors import UsageError
from equipoise._process.paths import from_home

# Those of our PETSc solvers.
PREFIXES = ("vertical_", "mass_", "implicit_", "semi_implicit_", "adjoint_")
FILE_OPTIONS = ("-options_file", "-options_file_yaml")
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
    """Replace each options file by its options, or by a copy in UTF-8 for PETSc to read.

    PETSc reads YAML, JSON and aliases. It cannot read UTF-16, or a byte-order mark.
    """
    expanded = []
    for option in options:
        if option[0] in FILE_OPTIONS:
            expanded += _expand_file(option, parents)
        elif any("\ud800" <= letter <= "\udfff" for letter in "".join(option)):
            raise UsageError(f"PETSc takes only UTF-8, which {' '.join(option)!r} is not.")
        else:
            expanded.append(option)
    return expanded


def _expand_file(option: list[str], parents: tuple[Path, ...]) -> list[list[str]]:
    if len(option) == 1:
        raise UsageError(f"{option[0]} needs the name of a file.")
    name = option[1].removesuffix(":yaml")
    # PETSc knows ${HOME} and the like.
    path = Path(name) if os.path.exists(name) else from_home(os.path.expandvars(name))  # noqa: PTH110
    text = _decode(path)
    if (
        option[0] == "-options_file_yaml"
        or option[1].endswith((":yaml", ".yaml", ".yml", ".json"))
        or text.startswith(("---", "%YAML "))
    ):
        return [["-options_file_yaml", _copy(path, text)]]
    if path.resolve() in parents:
        raise UsageError(f"the options file {path} includes itself.")
    aliases, options = _read_lines(path, text)
    # In PETSc, too, a file's aliases hold from its first line.
    first = [["-options_file", _copy(path, "\n".join(aliases))]] if aliases else []
    return first + expand_files(options, (*parents, path.resolve()))


def _read_lines(path: Path, text: str) -> tuple[list[str], list[list[str]]]:
    aliases, options = [], []
    for number, line in enumerate(text.splitlines(), start=1):
        lexer = shlex.shlex(line.replace("\xa0", " "), posix=True)
        lexer.whitespace_split, lexer.escape = True, ""
        try:
            words = list(lexer)
        except ValueError as error:
            raise UsageError(f"{path}, line {number}: {error}.") from None
        stray, found = split_arguments(words)
        if words and words[0].lower() == "alias":
            if len(words) != 3 or len(found) != 2:
                raise UsageError(f"{path}, line {number}: an alias is like `alias -new -old`.")
            aliases.append(" ".join(words))
        elif stray:
            raise UsageError(
                f"{path}, line {number}: {stray[0]!r} is not a PETSc option. "
                "An option starts with one plain dash, and has at most one value."
            )
        else:
            options += found
    return aliases, options


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the options file {path}: {error.strerror}.") from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Options are ASCII. Bytes of some other code page may be in the comments.
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig", "surrogateescape")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise UsageError(f"the options file {path} is not plain text. Save it as UTF-8.")
    return text.removesuffix("\x1a")


def _copy(path: Path, text: str) -> str:
    """It lasts as long as the process, and keeps enough of the name for an error message."""
    folder = tempfile.mkdtemp(prefix="equipoise-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = Path(folder, re.sub(r"[^\w.-]", "_", path.name, flags=re.ASCII))
    copy.write_text("\n".join([*text.splitlines(), ""]), "utf-8", "backslashreplace")
    return str(copy)
