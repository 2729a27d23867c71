"""What goes into the time-ordered estimator, and what it says about each item."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Measurement(NamedTuple):
    """One sample of one sensor, or of a known input."""

    stamp: float
    """When the sample was taken, in seconds."""
    sensor: str
    value: Any
    """Whatever the filter expects from this sensor. It is never modified."""


class Outcome(NamedTuple):
    """What a filter did with a measurement."""

    fused: bool
    reason: str = ""
    """Why it was not fused, in a few words."""
    innovation: Sequence[float] = ()
    """Measured minus predicted."""
    variance: Sequence[float] = ()
    """The diagonal of the innovation's covariance."""
    test_ratio: float = 0.0
    """Squared Mahalanobis distance over the gate's bound: above 1 fails the gate."""
    log_likelihood: float = 0.0


FUSED = Outcome(True)
OUTSIDE_GATE = "outside the gate"
