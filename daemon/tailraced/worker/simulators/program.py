"""Make runs with an executable: one process for each, and no shell."""

import json
import mmap
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sized
from contextlib import suppress
from typing import IO, Any

from tailrace.errors import InputError
from tailrace.samples.summary import MAX_RUN_SIZE
from tailraced import shell
from tailraced.errors import cause_of_death
from tailraced.worker.simulators.columns import scalars, values_at
from tailraced.worker.simulators.failures import MachineFault, ProgramFailed
from tailraced.worker.simulators.outputs import too_long
from tailraced.worker.simulators.runs import Block, Runs, run_entropy, run_seed
from tailraced.worker.simulators.scenarios import Scenarios

MAX_LINE_BYTES = 1 << 20
# A line of JSON may hold the longest run, at 26 bytes a value.
MAX_JSON_BYTES = 26 * MAX_RUN_SIZE + MAX_LINE_BYTES
_ERROR_LINES = 12
_JSON = json.JSONEncoder(
    ensure_ascii=False, default=lambda cell: cell.tolist() if hasattr(cell, "tolist") else str(cell)
)
_FIELD = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
# Other text in braces, such as JSON or an awk program, is left as it is.
_NAME = re.compile(r"[^\W\d][\w.-]*")
_OPERATORS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"}
_QUOTED = re.compile(r"""\\.|'[^']*'|"(\\.|[^"\\])*\"""", re.DOTALL)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_WINDOWS_PROGRAMS = ".exe", ".com", ".bat", ".cmd"
# Windows gives a batch file's arguments to cmd.exe, which acts on these however they are quoted.
_CMD_SYNTAX = re.compile(r'[&|<>^%!"\r\n]')
# How SIGTERM shows in a program, and in a script's exit code; and how Ctrl-Break does on Windows.
_TERMINATED = -15, 128 + 15, 0xC000013A


def split_command(command: str) -> list[str]:
    """The words of a command, split as a shell would. Params are put in later, word by word."""
    try:
        words = shell.split(command)
    except ValueError as error:
        raise InputError(f"--command cannot be read ({error}); check its quotes") from None
    if not words:
        raise InputError("--command is empty; give one such as './model --seed {seed}'")
    if _FIELD.search(words[0]):
        raise InputError(f"--command starts with {words[0]!r}; a param may not choose the program")
    for operator in sorted(_OPERATORS.intersection(_QUOTED.sub("_", command).split())):
        raise InputError(
            f"--command has {operator!r}, and no shell runs it; put the steps in a script"
        )
    return [os.path.expanduser(words[0]), *words[1:]]


def unused_params(words: list[str], params: Mapping[str, Any]) -> set[str]:
    """The params that never reach the program."""
    used = {match[2] for word in words for match in _FIELD.finditer(word)}
    return set() if "params" in used else params.keys() - used


def arguments(words: list[str], block: Block, position: int) -> list[str]:
    """The command of one run. What a param holds is never looked at again."""
    seed = run_seed(run_entropy(block.seed, position))
    params = {**block.params, **values_at(block.columns or {}, position)}
    fields = {"params": params, **params, "seed": seed}

    def fill(match: re.Match[str]) -> str:
        escaped, name = match.groups()
        if escaped:
            return f"{{{escaped}}}"
        if name == "seed" and name in params:
            raise InputError("the param 'seed' has the name of each run's own {seed}; rename it")
        if name in fields:
            value = fields[name]
            if not isinstance(value, Sized | int | float | None):  # such as a date
                return str(value)
            return value if isinstance(value, str) else _JSON.encode(value)
        if _NAME.fullmatch(name):
            raise InputError(
                f"--command has {match[0]}, and the arm has no such param; choose from "
                f"{', '.join(fields):.200}, or write {{{match[0]}}} for the text itself"
            )
        return match[0]

    filled = [_FIELD.sub(fill, word) for word in words]
    if shell.WINDOWS and words[0].lower().endswith((".bat", ".cmd")):
        for word in filter(_CMD_SYNTAX.search, filled[1:]):
            raise InputError(
                f"{words[0]} is a batch file, which would take part of {word!r:.80} for a "
                "command; run the program itself, or a script in another language"
            )
    return filled


class ProgramModel:
    """An executable, as a `Model`."""

    def __init__(self, words: list[str], scenarios: Scenarios) -> None:
        self._words, self.scenarios = [_executable(words[0]), *words[1:]], scenarios

    def __call__(self, block: Block, first: int = 0) -> Runs:
        block = self.scenarios.filled(block)
        arguments(self._words, block, first)  # a command that does not fit is no failure of a run
        return Runs(
            lambda position: _run(arguments(self._words, block, position)),
            external=True,
            inputs=scalars(block.columns),
        )


def _executable(program: str) -> str:
    """The name to start a program by. Raises `InputError` if it cannot be run."""
    if shell.WINDOWS:
        # Left to itself, Windows would look beside our own python.exe before the PATH.
        for found in filter(None, (shutil.which(program + end) for end in ("", ".exe"))):
            if found.lower().endswith(_WINDOWS_PROGRAMS):
                return found.replace("/", "\\")
        cure = f"name what runs it, as in 'python {program}'"
    elif shutil.which(program):
        return program
    else:
        cure = (
            f"write it as ./{program}" if os.access(program, os.X_OK) else "allow it with chmod +x"
        )
    cure = cure if os.path.isfile(program) else "check the path"
    raise InputError(f"--command starts with {program!r}, which cannot be run; {cure}")


def _run(words: list[str]) -> Any:
    try:
        return _result(words)
    except OSError as error:
        raise MachineFault(
            f"what {words[0]} prints cannot be kept in a temporary file ({error}); make room, or "
            "set TMPDIR to another folder"
        ) from None


def _result(words: list[str]) -> Any:
    # Files, since a pipe would stay open for as long as anything that the program left running.
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        try:
            code = subprocess.call(words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
        except (OSError, ValueError) as error:
            raise MachineFault(f"{words[0]} could not be started ({error})") from None
        if code in _TERMINATED:
            time.sleep(1)  # if the whole job is being ended, this process's signal is on its way
        _check_room(output)  # a number that was cut short would still read as a number
        start, line = _last_line(output)
        result = None if code else _parse(line)
        if result is None:
            _check_room(errors)
        _pass_on(output, None if result is None else start)
        _pass_on(errors, None)
        if result is not None:
            return result
        if code:
            cause = f"ended with {cause_of_death(code)}"
        else:
            printed = f"printed {line!r:.80} last" if line else "printed nothing"
            cause = f"{printed}; its last line must be a number, or a JSON object or array"
        lines = _tail(errors)[1].decode(errors="replace").splitlines()[-_ERROR_LINES:]
        raise ProgramFailed(f"{words[0]} {cause}", "\n".join(lines))


def _check_room(file: IO[bytes]) -> None:
    """Raise `OSError` if a file cannot grow, as the program's own writes may then have failed."""
    end = file.seek(0, os.SEEK_END)
    os.write(file.fileno(), b"\n")
    file.truncate(end)


def _tail(file: IO[bytes]) -> tuple[int, bytes]:
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - MAX_LINE_BYTES))
    return start, file.read()


def _last_line(file: IO[bytes]) -> tuple[int, str]:
    """Where the last line that is not blank starts, and its text."""
    offset, tail = _tail(file)
    tail = tail.rstrip()
    start = max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1  # progress bars end in "\r"
    if start or not offset:
        return offset + start, _text(tail[start:])
    if not tail.endswith((b"]", b"}")):
        return offset, f"...{_text(tail)}"
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as printed:
        end = offset + len(tail)
        earliest = max(0, end - MAX_JSON_BYTES)
        start = max(printed.rfind(mark, earliest, offset) for mark in (b"\n", b"\r")) + 1
        if end - start > MAX_JSON_BYTES:
            raise too_long(f"a line of over {MAX_JSON_BYTES:,} bytes")
        line = _text(printed[start:end])
    if line.startswith("[") and (length := line.count(",") + 1) > MAX_RUN_SIZE:
        raise too_long(f"{length:,} values")  # before they are parsed, which is slow
    return start, line


def _text(line: bytes) -> str:
    return line.decode("utf-8-sig", errors="replace").strip()


def _parse(line: str) -> Any:
    if _NUMBER.fullmatch(line):
        return float(line.lower().replace("d", "e"))  # Fortran writes 1.5D+00
    with suppress(ValueError, RecursionError):
        return json.loads(line) if line.startswith(("{", "[")) else None
    return None


def _pass_on(file: IO[bytes], length: int | None) -> None:
    """Copy what the program printed to where a Python model's prints go."""
    if length is not None:
        file.truncate(length)
    file.seek(0)
    with suppress(OSError):  # a full disk must not cost a run
        shutil.copyfileobj(file, sys.stderr.buffer)
        sys.stderr.buffer.flush()
