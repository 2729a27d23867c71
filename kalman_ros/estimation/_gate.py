"""The chi-square gate."""

import functools
import math

# A good measurement fails the default gate about once in 30,000 samples.
_DEFAULT_TAIL_SIGMAS = 4.0


@functools.lru_cache(maxsize=256)
def gate_bound(size: int, gate: float | None = None) -> float:
    """Return the largest squared Mahalanobis distance that passes.

    ``gate`` is a Mahalanobis distance, and 0 lets everything pass. Unset, the
    bound is the chi-square quantile for ``size`` values with a tail of about
    3e-5, by the Wilson-Hilferty approximation, which spares a node SciPy's
    import time.
    """
    if gate is not None:
        return gate * gate if gate > 0.0 else math.inf
    spread = 2.0 / (9.0 * size)
    return size * (1.0 - spread + _DEFAULT_TAIL_SIGMAS * math.sqrt(spread)) ** 3
