"""What misfits and doubts cost, in nats: one more makes a hypothesis e times less likely."""

import math

from kalman_ros.inertial.arbiter._verdict import Use, Verdict
from kalman_ros.inertial.ekf import Channel, Quantity

# A reading's misfit.
_TAILS = 4.0  # degrees of freedom of Student's t
_USUAL = (2.4, 3.6, 4.7, 5.9, 7.1, 8.3)  # what 99 % of sound readings of 1 to 6 values stay under
_OUTLIER = 5.0  # the most that one reading costs
JOLT = (12.0, 8.0)  # the most that all misfits cost at once, and in a second: they share causes
STEP = 1.0  # the most for a lone outlier of a slow error, or for a step that it could make
INDEPENDENT = 0.1  # s: faster readings share their errors, and count as one

# The alarm that starts a trial is the running sum of misfits.
TOLERATED = 0.4  # per second
ALARM = 6.0

# Paid once.
FAILURE = 6.0  # for leaving a channel out
CHANGE = 8.0  # for a jump of a channel's calibration or noise, or of the estimate's error
GROWTH = 4.0  # for a slow error's variance that grows e-fold
GUESSED, STATED = 0.6, 2.0  # times the price of that, by whether the sensor states its variance
LOST = 30.0  # for finding velocity and heading afresh
RETURN = 1.5  # for taking a channel back; it doubles with each offence, up to `LOST`
FORGIVEN = 60.0  # s without an offence, after which the count starts again

# Paid each second.
RENT = 1.0  # for a channel that is not believed
SOLE = 1.5  # times both, for the only source of a quantity: knowing less must not win by default
_STUCK = 0.2  # of that, for wheels that turn on the spot: it predicts the speed as sharply
BACKING = 0.6  # for driving backwards, where the heading may just as well be reversed
SAME_SENSOR = 0.1  # times that for a sensor's further channels


def misfit(distance: float, size: int, period: float = 0.0) -> float:
    """Return the cost of a squared Mahalanobis distance among ``size`` values.

    A slow sensor has fewer chances to be unlucky, so one nat less is usual for it.
    """
    if not distance > 4.0:
        return 0.0
    cost = 0.5 * (_TAILS + size) * math.log1p(distance / _TAILS) - _USUAL[size - 1]
    return min(max(cost + min(period, 1.0), 0.0), _OUTLIER)


def rent(channel: Channel, verdict: Verdict, sole: int) -> float:
    """Return what a channel that is not believed costs in a second."""
    if verdict.use is Use.FUSED:
        return RENT * _STUCK
    return RENT * channel.trust * SOLE**sole * (0.8 if verdict.use is Use.SHIFTED else 1.0)


def failure(channel: Channel, sole: int) -> float:
    """Return what it costs to stop believing a channel."""
    if channel.quantity is Quantity.GYRO:  # It takes the accelerometer along.
        return FAILURE * (4.5 if sole else 1.25)
    return FAILURE * channel.trust * SOLE**sole
