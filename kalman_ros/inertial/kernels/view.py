"""Where each quantity lies in a ``view``: all that an output needs beside the state.

It changes only when the filter takes an event, so it serves all outputs up to the next one.
"""

LEVER = slice(0, 3)  # m: where base_link is in the body frame
REMOUNT = 3  # whether it points along the direction of travel, not along the body's x
CLOCK = 4  # the index of a negative delay by which the time was advanced, or -1
EARTH = slice(5, 9)  # as in `layout`
ADDED = slice(9, 21)  # variances that are not the state's: the noise of the rates, and a floor

# The latest single reading of speed.
SPEED_AXES = 21  # how many axes of the twist it bears on
SPEED_GAIN = 22  # true speed / reading
PROPELLED = 23  # whether an accelerometer drives the filter

# What the leading track does not know.
SHIFT = slice(24, 27)  # m from it to the mean of all tracks
STRETCH = 27  # the deviation of a speed's scale that nothing shows
DEPARTURE = slice(28, 31)  # m: where that began to count

# The heading.
FRAME_YAW = 31  # the index of the yaw of a localiser's map that the output is in, or -1
GUESSED_YAW = 32  # rad^2: the variance above which it is a mere guess
ANTENNA = slice(33, 35)  # m in base_link
AT_ANTENNA = 35  # whether no track is likelier than any other, which puts the mean there

# The pose in odom.
ODOM_IS_FREE, IN_ODOM = 36, 37  # as in `Frame`
OWED = slice(38, 42)  # x, y, z and yaw of the corrections that it has yet to get
OWED_SINCE, OWED_RATE = 42, 43  # s and 1/s

UNMODELLED = slice(44, 188)  # a 12 by 12 covariance: of rivals, other tracks and wrong scales
SIZE = 188
