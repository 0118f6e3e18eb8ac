"""A text file as blocks of whole lines in UTF-8, so that no more than a block is in memory."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.offline.tables.limits import MAX_LINE_LENGTH
from tailraced.text_file import decode

# Small enough to stay in the processor's cache, and for one odd line to slow down few others.
BLOCK_BYTES = 2**20
_MAX_CHARACTER_BYTES = 4


@dataclass(frozen=True)
class Lines:
    """Lines that each end in "\\n"."""

    first: int
    """The number of the first line."""
    data: bytes
    ended: bool = True
    """False for a file's last line, alone in its block, if the file gave it no line end."""

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        """Where each line's end is."""
        return np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))

    @cached_property
    def lengths(self) -> NDArray[np.intp]:
        """Each line's bytes, without its end."""
        return np.diff(self.ends, prepend=-1) - 1

    @cached_property
    def filled_lines(self) -> NDArray[Any]:
        """The numbers of the lines that are not empty."""
        lines = np.arange(self.first, self.first + len(self.ends))
        return lines if self.lengths.all() else lines[self.lengths > 0]

    def lines(self) -> Iterator[str]:
        """Each line, with its end."""
        return map(bytes.decode, io.BytesIO(self.data))

    def since(self, line: int) -> "Lines":
        """The part from `line` on."""
        if (skipped := min(line - self.first, len(self.ends))) <= 0:
            return self
        return Lines(self.first + skipped, self.data[self.ends[skipped - 1] + 1 :], self.ended)


class TextBlocks:
    """Text that can be read any number of times."""

    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self._file, self._start = file, 0
        self.guessed_encoding = False
        if encoding or not self._is_utf8():
            file.seek(0)
            text = decode(file.read(), encoding)
            self._file, self.guessed_encoding = io.BytesIO(text.content.encode()), text.guessed
        self._file.seek(0)
        while self._file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8:
            self._start += len(codecs.BOM_UTF8)
        filled = (piece.decode(errors="ignore").lstrip() for piece in self._pieces())
        self.opening = next(filter(None, filled), "")
        """The first of the text that is not blank; a block of it at most."""

    def whole(self, limit: int) -> bytes | None:
        """All of the text, unless it has more than `limit` bytes."""
        return None if self._file.seek(0, io.SEEK_END) > limit else b"".join(self._pieces())

    def __iter__(self) -> Iterator[Lines]:
        line, rest = 1, b""
        for piece in self._pieces():
            data = rest + piece
            end = data.rfind(b"\n") + 1
            block, rest = Lines(line, data[:end]), data[end:]
            if end:
                yield _checked(block)
                line += len(block.ends)
            if len(rest) > _MAX_CHARACTER_BYTES * MAX_LINE_LENGTH:
                raise _too_long(line)
        if rest := rest.rstrip(b"\x1a"):  # some Windows tools end a file with Ctrl-Z
            yield _checked(Lines(line, rest + b"\n", ended=False))

    def _pieces(self) -> Iterator[bytes]:
        place, after_return = self._start, False
        while True:
            self._file.seek(place)  # another reading may be under way
            if not (piece := self._file.read(BLOCK_BYTES)):
                return
            place += len(piece)
            if after_return:
                piece = piece.removeprefix(b"\n")
            after_return = piece.endswith(b"\r")
            yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece

    def _is_utf8(self) -> bool:
        decoder = codecs.getincrementaldecoder("utf-8")()
        self._file.seek(0)
        try:
            while piece := self._file.read(BLOCK_BYTES):
                if b"\0" in piece:
                    return False
                if not piece.isascii() or decoder.getstate()[0]:
                    decoder.decode(piece)
            decoder.decode(b"", final=True)
        except UnicodeError:
            return False
        return True


def _checked(block: Lines) -> Lines:
    for index in np.flatnonzero(block.lengths > MAX_LINE_LENGTH).tolist():
        end = block.ends[index]
        if len(block.data[end - block.lengths[index] : end].decode()) > MAX_LINE_LENGTH:
            raise _too_long(block.first + index)
    return block


def _too_long(line: int) -> InputError:
    return InputError(
        f"line {line} is longer than the limit of {MAX_LINE_LENGTH:,} characters; "
        "give each sample a line"
    )
