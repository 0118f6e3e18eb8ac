"""Open a file or standard input, unpack it, and tell its format by its content."""

import bz2
import gzip
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from tailrace.errors import InputError
from tailraced.offline.tables import limits
from tailraced.offline.tables.delimited import delimited_grids
from tailraced.offline.tables.documents import document_grid
from tailraced.offline.tables.grid import Grid
from tailraced.offline.tables.json_lines import JsonLines
from tailraced.offline.tables.layout import Layout
from tailraced.offline.tables.text import BLOCK_BYTES, TextBlocks
from tailraced.offline.tables.typed import arrow_grid, npy_grid, parquet_grid, sheet_grids

STANDARD_INPUT = Path("-")

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_MAX_DEFLATE_RATIO = 1032  # zlib's technical notes
_PACKINGS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    re.escape(_GZIP): ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
    rb"\x28\xb5\x2f\xfd": ("zstd", lambda file: pa.CompressedInputStream(file, "zstd")),
    rb"\x04\x22\x4d\x18": ("lz4", lambda file: pa.CompressedInputStream(file, "lz4")),
}
_TYPED = {rb"PAR1[\x00-\x1f]": parquet_grid, rb"ARROW1\0": arrow_grid, rb"\x93NUMPY": npy_grid}
_EXPORT = "export the table as CSV or Parquet"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    rb"SQLite format 3\0": f"an SQLite database; {_EXPORT}",
    rb"MATLAB \d": "a MATLAB file; save the table with writetable",
    rb"\x89HDF|CDF[\x01\x02\x05]": f"an HDF5 or NetCDF file; {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code as it is read; {_EXPORT}",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file; save the table with write.csv",
    rb"(<stata_dta>|\$FL[23]@|Obj\x01|ORC[\0-\x1f]|.{8}DUCK|%PDF-|\x89PNG|\xff\xd8\xff)": (
        f"not a text file, nor a table in a format that can be read; {_EXPORT}"
    ),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive; unpack it first",
    rb"ASSERTION\t\S+\s|RUN\t[^\n]*\t\d{13}\t": "a Gatling log, whose fields vary by version; "
    "make a table with each REQUEST's name, its status, and its end time less its start time",
    rb"\s*```": "a code block in Markdown; remove the lines of backticks",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)\b": f"an HTML page; {_EXPORT}",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|testResults)": "XML; save the results as CSV",
}
_JSON = re.compile(r'((#|//).*\n\s*)*\{\s*["}]|\[\s*(\{|\[\s*[-\d"n]|-?\d[\d.eE+-]*\s*,)')
_UNREAD_MEMBERS = {
    ".npy": "a NumPy .npz archive; save each arm with numpy.save, and name all the files",
    "content.xml": "an OpenDocument file; save it as xlsx or CSV",
    ".iwa": "an Apple Numbers file; export it as xlsx or CSV",
    "workbook.bin": "a binary Excel workbook; save it as xlsx or CSV",
    "word/document.xml": f"a Word document; {_EXPORT}",
}


def open_grids(path: Path, layout: Layout, stack: ExitStack) -> list[Grid]:
    """The possible readings, likeliest first. They can be read until `stack` closes."""
    file = _unpacked(_opened(path, stack), stack)
    start = _start(file)
    if start.startswith(_ZIP):
        return sheet_grids(file)
    for mark, read in _TYPED.items():
        if re.match(mark, start):
            return [read(file)]
    for mark, what in _UNREAD.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"is {what}")
    text = TextBlocks(file, layout.encoding)
    if not text.opening:
        raise InputError("is empty; give a table with a header and samples")
    grids = [document_grid(text, layout) or JsonLines(text)] if _JSON.match(text.opening) else []
    for grid in (grids := grids or delimited_grids(text)):
        grid.guessed_encoding = text.guessed_encoding
    return grids


def _opened(path: Path, stack: ExitStack) -> IO[bytes]:
    try:
        if path == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("has nothing piped into it; pipe a table in, or name a file")
            return _spooled(sys.stdin.buffer, stack, "is")
        file = stack.enter_context(path.open("rb"))
        if not path.is_file():  # a pipe, which can be read only once
            return _spooled(file, stack, "is")
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if file.seek(0, os.SEEK_END) > limits.MAX_TABLE_BYTES:
        raise limits.too_large(limits.MAX_TABLE_BYTES)
    return file


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(512)
    file.seek(0)
    return start


def _spooled(stream: IO[bytes], stack: ExitStack, verb: str) -> IO[bytes]:
    """A copy that can be read again, on disk once it is large."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(16 * BLOCK_BYTES))  # noqa: SIM115
    while block := stream.read(BLOCK_BYTES):
        if copy.tell() + len(block) > limits.MAX_TABLE_BYTES:
            raise limits.too_large(limits.MAX_TABLE_BYTES, verb)
        try:
            copy.write(block)
        except OSError as error:
            raise InputError(
                f"cannot be copied to {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a folder with room"
            ) from None
    return copy


def _unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    start = _start(file)
    packings = (packing for mark, packing in _PACKINGS.items() if re.match(mark, start))
    name, unpack = ("zip", _only_member) if start.startswith(_ZIP) else next(packings, ("", None))
    if unpack is None:
        return file
    try:
        if start.startswith(_GZIP):
            _check_gzip_trailer(file)
        stream = unpack(file)
        return file if stream is None else _spooled(stream, stack, "unpacks to")
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
        what = "no readable xlsx workbook or zip archive" if name == "zip" else f"damaged {name}"
        raise InputError(f"is {what} ({why}); copy or save it again") from None


def _check_gzip_trailer(file: IO[bytes]) -> None:
    """Refuse without unpacking, where the last four bytes give the size away (RFC 1952)."""
    packed = file.seek(0, os.SEEK_END)
    file.seek(max(0, packed - 4))
    size = int.from_bytes(file.read(), "little")
    file.seek(0)
    if limits.MAX_TABLE_BYTES < size <= _MAX_DEFLATE_RATIO * packed:
        raise limits.too_large(limits.MAX_TABLE_BYTES, "is cut short, or unpacks to")


def _only_member(file: IO[bytes]) -> IO[bytes] | None:
    """The one file in a zip archive; None for a workbook."""
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.match(r"__MACOSX/|.*/$", name)]
    for ending, what in _UNREAD_MEMBERS.items():
        if any(name.endswith(ending) for name in names):
            raise InputError(f"is {what}")
    workbook = "[Content_Types].xml" in names
    limit = limits.MAX_DOCUMENT_BYTES if workbook else limits.MAX_TABLE_BYTES
    if sum(archive.getinfo(name).file_size for name in names) > limit:
        raise limits.too_large(limit, "unpacks to")
    if not workbook and len(names) != 1:
        raise InputError(f"is a zip archive of {len(names)} files; unpack it, and name the files")
    return None if workbook else archive.open(names[0])
