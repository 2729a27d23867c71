"""More ways to move, beside the simulator's figure of eight."""

import numpy as np

from kalman_ros.simulation._trajectory import _starting, along


def straight(speed=10.0, *, parked=None, ramp=5.0, heading=0.0):
    """Drive in a line. A negative speed reverses, and zero stays parked."""
    return along(lambda s: (s, 0.0, 0.0), _starting(speed, parked, ramp), heading)


def winding_road(progress, *, heading=0.0, hills=2.0):
    """Drive a road with bends and hills. Progress is roughly in metres."""
    return along(
        lambda s: (
            s,
            25.0 * (1.0 - np.cos(s / 40.0)) + 4.0 * (1.0 - np.cos(s / 17.0)),
            hills * (1.0 - np.cos(s / 60.0)),
        ),
        progress,
        heading,
    )


def spinning(rate=3.0, *, parked=None, ramp=1.0, heading=0.0):
    """Turn on the spot."""
    turned = _starting(rate, parked, ramp)
    return lambda t: (0.0, 0.0, 0.0, 0.0, 0.0, heading + turned(t))


def aircraft(*, parked=None, ramp=5.0, heading=0.0):
    """Fly loops at up to 13 m/s, rocking, with a yaw that has nothing to do with the path."""
    progress = _starting(1.0, parked, ramp)

    def trajectory(t):
        s = progress(t)
        return (
            60.0 * np.sin(0.15 * s),
            40.0 * np.sin(0.23 * s),
            10.0 * (1.0 - np.cos(0.11 * s)),
            0.25 * np.sin(0.5 * s),
            0.2 * np.sin(0.37 * s),
            heading + 0.08 * s + 0.8 * np.sin(0.19 * s),
        )

    return trajectory
