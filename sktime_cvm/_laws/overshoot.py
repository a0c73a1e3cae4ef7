"""A path that is seen only at whole rows crosses a level less often than a continuous one."""

import math


def overshoot(x: float) -> float:
    """Siegmund's ν: the part of the crossings that whole rows keep."""
    half = max(x / 2, 1e-6)
    below = (1 + math.erf(half / math.sqrt(2))) / 2
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    return (below - 0.5) / half / (half * below + density)
