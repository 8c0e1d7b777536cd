"""From a name in a folder to decoded text, and the guard that keeps text from running as a formula."""

from __future__ import annotations

import codecs
import re
import stat
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from .errors import InputError, shown
from .rules import MAX_FILE_BYTES

TABLE_SUFFIXES = (".csv", ".xlsx")
_UNREAD_SUFFIXES = (".xls", ".xlsm", ".ods", ".tsv", ".txt", ".csv.txt", ".csv.csv", ".toml.txt")
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_PLAIN_NUMBER = re.compile(r"'*[+-](\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"


def trimmed(text: str) -> str:
    """Without the spaces around it, the invisible ones included."""
    return text.strip(_PADDING)


def canonical(name: str) -> str:
    """The form in which column names and keys are compared: `Peak kW` is `peak_kw`."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", trimmed(name)).casefold())


def escaped(text: str) -> str:
    """With an apostrophe in front if a spreadsheet would run it.

    Text that only looks escaped gets one too, which makes `unescaped` an exact inverse.
    """
    return "'" + text if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and escaped(text[1:]) == text else text


def file_key(name: str) -> str:
    """The form in which file names are compared."""
    return "".join(name.split()).casefold()


def list_folder(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except FileNotFoundError:
        raise InputError(f"{folder}: no such folder") from None
    except NotADirectoryError:
        raise InputError(f"{folder}: a folder is needed, but this is a file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: cannot be read: {reason(error)}") from None


def find_file(folder: Path, stem: str, suffixes: Sequence[str] = TABLE_SUFFIXES) -> Path | None:
    """The one file of that name, whatever its letter case and stray spaces."""
    entries = list_folder(folder)
    found = [path for path in entries if file_key(path.name) in [stem + end for end in suffixes]]
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{names}: cannot tell which one to read; keep only one in the folder")
    if found:
        return found[0]
    # Passing over these in silence would put defaults in place of the user's data.
    for path in entries:
        if file_key(path.name) in [stem + end for end in _UNREAD_SUFFIXES]:
            wanted = " or ".join(stem + end for end in suffixes)
            raise InputError(f"{path.name}: this kind of file is not read; save it as {wanted}")
    return None


def reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES:
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name}: cannot be read: {reason(error)}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path.name}: a file is needed, but this is a folder")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path.name}: not an ordinary file")
    raise InputError(f"{path.name}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB a file")


def read_text(path: Path, notes: list[str] | None = None) -> str:
    return decoded(read_bytes(path), path.name, [] if notes is None else notes)


def decoded(data: bytes, name: str, notes: list[str]) -> str:
    """Unicode in any of its encodings, else Windows-1252 with a note, since no file marks its code page."""
    encoding = _unicode_encoding(data)
    guessed = False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or _mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: not valid {encoding.upper()}; save the file as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
        guessed = True
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}, line {line}: holds binary data ({control[0]!r}); save it as UTF-8 text")
    if guessed:
        unknown = text.find("\ufffd")
        at = unknown if unknown >= 0 else next(i for i, letter in enumerate(text) if letter > "\x7f")
        line = text.count("\n", 0, at) + 1
        if unknown >= 0:
            raise InputError(f"{name}, line {line}: neither UTF-8 nor Windows-1252; save the file as UTF-8")
        sample = shown(trimmed(text.split("\n", line)[line - 1]))
        notes.append(
            f"{name} is not UTF-8 and was read as Windows-1252. "
            f"If line {line} should not read {sample}, save the file as UTF-8."
        )
    return text


def _mostly_utf8(data: bytes) -> bool:
    """Whether this is UTF-8 with stray bytes, all of whose accents a code page would garble."""
    text = data.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return data.startswith(codecs.BOM_UTF8) or 2 * text.count("\ufffd") <= beyond_ascii


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero that accompanies each ASCII character.
    even = data[0:400:2]
    odd = data[1:400:2]
    if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) > 4 * odd.count(0):
        return "utf-16-be"
    return "utf-8"
