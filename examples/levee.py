"""A year behind a levee: the sea's highest surge, and the cost of the levee and of any flood."""

import numpy as np


def storms(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    """The worst storm of each of n years. The surge is in metres, and the wind a factor."""
    return {"surge": rng.gumbel(2, 0.45, n), "wind": rng.lognormal(0, 0.25, n)}


def cost(height: float, surge: float, wind: float) -> float:
    """In thousands. A real model would take minutes to follow the water inland."""
    flood = max(surge - height, 0)
    return 30 * height**1.3 + 900 * wind * flood**1.2
