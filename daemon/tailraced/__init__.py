"""The Tailrace service, and `run`, which races a simulator from Python in one call.

Its public surface is the names below, the command line, the wire and the metrics.
"""

from typing import TYPE_CHECKING

from tailrace import lazy

if TYPE_CHECKING:
    from tailraced.study.running import run
    from tailraced.study.stored import Study, load

__all__ = ["Study", "load", "run"]

# Every command and child process imports this package, and few of them need these.
__getattr__ = lazy.exports(__name__, {"study.running": ["run"], "study.stored": ["Study", "load"]})


def __dir__() -> list[str]:
    return __all__
