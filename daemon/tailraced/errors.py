"""The errors of the service. Bad input raises the library's `InputError` instead."""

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
    if code < 0:
        return f"signal {-code} ({signal.strsignal(-code)})"
    # Windows reports a crash as a status of 32 bits, which is looked up in hexadecimal.
    return f"exit code 0x{code:08X}" if code >= 2**31 else f"exit code {code}"
