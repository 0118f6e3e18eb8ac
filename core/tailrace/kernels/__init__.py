"""Inner loops, which Numba compiles. `tailrace.rules` defines bet, wealth, rung and so on.

As in docs/proof.md, x is the leader's loss and y the rival's; v is a risk and z a VaR that a
hypothesis supposes; g is a guess of a VaR from earlier samples; and l_z is the function whose mean
at the true VaR is the risk (see `geometry`). A **cell** is a range of z that one bound covers.
"From below" means that a result may be too low and never too high, which can only delay a verdict.

Kernels that take a `Shape` get losses that are shifted and scaled so that the moment bound is 1.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from tailrace.kernels.storage import KernelCache

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


# Numba notices a change to a kernel's own file, but not to a kernel that it calls.
# A digest of them all in each cached name keeps stale machine code from ever running.
@cache
def _digest(folder: Path) -> str:
    """A hash of every source that a kernel in `folder` may call: its folder's and this one's."""
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile on first call, keep the result on disk, and run without the GIL.

    A kernel whose name starts with an underscore is compiled only as a part of those that call it.
    That saves a sixth of the compiler's time; called from Python, it is interpreted.
    """
    return _compile(function, fastmath=False)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops run on vector units."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    options = {"error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True}
    if function.__name__.startswith("_"):
        return cast(Function, register_jitable(**options)(function))
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    compiled = numba.njit(nogil=True, **options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        compiled._cache = KernelCache(function)  # where cache=True would put Numba's own
    return cast(Function, compiled)
