"""The liquidity that price feedback adds to one side of the book (Eq. 13)."""

import numpy as np

_SIGNS = np.array([-1.0, 1.0, -1.0])


def net_flux(volumes: np.ndarray) -> float:
    """J = LO - C - MO, from the volumes that feedback brings about of C, LO and MO. Negative means a drain."""
    return float(_SIGNS @ volumes)
