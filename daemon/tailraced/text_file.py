"""Read text files however an editor or a spreadsheet saved them, and write them safely."""

import codecs
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from tailrace.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Text:
    """A file's text, with "\\n" for every line end."""

    content: str
    guessed: bool = False
    """Whether it was not Unicode, so that letters outside ASCII were taken to be Windows-1252."""


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's bytes, refused unread when they are more than `limit`."""
    try:
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            if path.stat().st_size <= limit and len(data := file.read(limit + 1)) <= limit:
                return data
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    raise InputError(f"is larger than the limit of {limit / 2**20:g} MiB")


def decode(data: bytes, encoding: str | None = None) -> Text:
    """Decode by `encoding`, else by what the bytes show, else as Windows-1252."""
    encoding = encoding or _evident_encoding(data)
    try:
        return Text(_tidy(data.decode(encoding or "utf-8")))
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown; give one such as cp1252") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    if encoding:
        raise InputError(f"is not valid {encoding} near line {line}; save it as UTF-8")
    # Where some letters are UTF-8, any single reading would spell one name in two ways.
    if data.decode(errors="ignore").isascii():
        with suppress(UnicodeError):
            return Text(_tidy(data.decode("cp1252")), guessed=True)
    raise InputError(f"line {line} is not UTF-8, nor is the file Windows-1252; save it as UTF-8")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _tidy(text: str) -> str:
    # Some Windows tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_vacant(path: Path) -> None:
    """Refuse a path that cannot be written, or only at the cost of another file."""
    if path.exists():
        raise InputError(f"{path} exists; remove it, or choose another name")
    if not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        raise InputError(f"{path.parent} is no folder that can be written to; choose another")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 so that a crash or a full disk leaves what was there before."""
    with replacing(path) as file:
        file.write(text)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A UTF-8 file, with line ends as written, that takes the place of `path` once it is whole."""
    # Renaming over a device such as /dev/null would destroy it.
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is no file; name a file")
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        file = partial.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}); choose another file") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
