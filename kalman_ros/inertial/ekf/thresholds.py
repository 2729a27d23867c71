"""The thresholds that several aids share. One that a single aid uses stands in its file."""

UNREMARKABLE = 2.5  # deviations: a misfit within them gets its whole weight
SURPRISE = 3.0  # deviations: chance gives more once in 370 samples
RECENT = 2.5  # s: longer than the period of any common sensor
OUTAGE = 3.0  # s of silence that end a run of agreement or of rejection
BURST = 6.0  # s: outliers may last for 5 s; what lasts longer is no burst
LOST = (0.25, 2.5)  # s and periods: after a silence longer than both, messages were lost
HALF_TRACK = 0.5  # m from base_link to the wheels, which move in a turn on the spot too


def longest_silence(period: float) -> float:
    """Return the longest time between a sensor's messages that does not mean a loss."""
    return max(LOST[0], LOST[1] * period)
