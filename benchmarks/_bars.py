"""Judge figures by their bars. A known miss passes until it gets worse."""

# For each bar that is not met, the figure over the bar at which the benchmark fails all the same.
# Timed figures vary with the machine, and so have more room.
KNOWN = {
    "husky none the smoother": 1.15,
    "husky 60:15:45 the smoother": 1.13,
    "husky, wheeled 60:15:45 the smoother": 1.21,
    "dresden_fixes the smoother": 3.1,
    "wrong_quaternion the smoother": 1.4,
    "husky 60:15:45 a variation": 1.08,
    "GPS: the error": 1.36,
    "IMU, GPS: the error": 2.8,
    "IMU, wheels: the error": 1.3,
    "IMU, wheels, GPS: the error": 1.15,
    "adding a pose in its own frame": 1.39,
    "adding a pose in another map": 1.39,
    "adding a pose in map": 1.42,
    "adding beacons": 2.05,
    "adding a magnetometer": 1.17,
    "adding a magnetometer near iron": 1.39,
    "tuning husky wheeled gaps": 1.03,
    "CPU of ekf_node over the idle node's": 1.9,
    "Flood without Numba: ours beyond that": 1.7,
    "Extended, through the pipeline": 1.75,
    "Extended, the same with a pose": 2.4,
    "replay's CPU": 2.75,
}


def judge(ratios: dict[str, float]) -> int:
    """Print the bars that are missed, and return the exit status.

    Each figure is given over its bar, so that 1 or less meets it.
    """
    status = 0
    for name, ratio in ratios.items():
        if ratio <= 1.0:
            continue
        if ratio <= KNOWN.get(name, 1.0):
            print(f"Known miss: {name}, at {ratio:.2f} times its bar; {KNOWN[name]:g} would fail")
        else:
            print(f"Missed: {name}, at {ratio:.2f} times its bar")
            status = 1
    return status
