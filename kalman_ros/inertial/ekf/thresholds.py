"""The thresholds that several files share. One that a single file uses stands there."""

SURPRISE = 3.0  # deviations: chance gives more once in 370 samples
RECENT = 2.5  # s: longer than the period of any common sensor
BURST = 6.0  # s: outliers may last for 5 s; what lasts longer is no burst
LOST = (0.25, 2.5)  # s and periods: after a silence longer than both, messages were lost
HALF_TRACK = 0.5  # m from base_link to the wheels, which move in a turn on the spot too
REPEATING = 0.2  # of the usual price, for leaving out values that repeat to the last digit


def longest_silence(period: float) -> float:
    """Return the longest time between a sensor's messages that does not mean a loss."""
    return max(LOST[0], LOST[1] * period)
