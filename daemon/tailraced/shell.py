"""Command lines as they are typed in this system's shell: a POSIX one, or PowerShell."""

import re
import shlex
import sys
from collections.abc import Iterable

WINDOWS = sys.platform == "win32"
_PLAIN_IN_POWERSHELL = re.compile(r"--[\w-]+|-[\d.]+|-\w+|[\w./\\][\w./\\:=-]*", re.ASCII)
# PowerShell ends a quotation at a curly apostrophe too.
_APOSTROPHE = re.compile("['\u2018-\u201b]")


def split(command: str) -> list[str]:
    """The words of a command. On Windows a backslash is part of a path, and escapes nothing."""
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if WINDOWS:
        words.escape = ""
    return list(words)


def quote(word: str) -> str:
    """A word as it must be typed to arrive unchanged."""
    if not WINDOWS:
        return shlex.quote(word)
    doubled = _APOSTROPHE.sub(r"\g<0>\g<0>", word)
    return word if _PLAIN_IN_POWERSHELL.fullmatch(word) else f"'{doubled}'"


def join(words: Iterable[str]) -> str:
    """A command that can be pasted into the shell."""
    line = " ".join(map(quote, words))
    return f"& {line}" if WINDOWS and line.startswith("'") else line
