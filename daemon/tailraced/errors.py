"""The errors of the service. Bad input raises the library's `InputError` instead."""

import os
import signal


class ServiceError(Exception):
    """A failure that is not the input's fault. The message names the cause and the cure."""


class LogError(ServiceError):
    """The log cannot be read or written. Opening it again and replaying loses nothing."""


class AccessDenied(LogError):
    """The broker refused the credentials, or an operation that needs an ACL."""


class SolverLost(ServiceError):
    """The solver's process has died. No experiment is to blame, and a restart loses nothing."""


def cause_of_death(code: int) -> str:
    """A process's return code in words."""
    return f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}"


def require_posix(what: str) -> None:
    """Refuse `what` on a system without process groups, inherited descriptors and `flock`."""
    if not hasattr(os, "killpg"):
        raise ServiceError(
            f"{what} needs a POSIX system, such as Linux or macOS; on Windows, use WSL. "
            "The library, and the commands that read a table, work without it"
        )
