"""A replay's results in plain words, for the terminal and the report alike."""

import math
from typing import Any

import numpy as np

from kalman_ros.offline.replay._baseline import RawScore
from kalman_ros.offline.replay._scoring import Score
from kalman_ros.pipeline import Finding

LEVELS = ("note", "warning", "error")
_UNITS = {
    "delay": "s",
    "mounting": "rad",
    "hard_iron": "uT",
    "origin": "m, m, m, rad",
    "gyro_bias": "rad/s",
    "accel_bias": "m/s^2",
    "gyro_noise_density": "rad/s/sqrt(Hz)",
    "accel_noise_density": "m/s^2/sqrt(Hz)",
    "position_noise": "m",
    "velocity_noise": "m/s",
    "rate_noise": "rad/s",
    "orientation_noise": "rad",
}


def printable(text: str) -> str:
    """Return text from a bag with its control characters spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def describe_finding(finding: Finding) -> str:
    """Return one line."""
    sensor = f" [{finding.sensor}]" if finding.sensor else ""
    return f"{LEVELS[finding.level]}{sensor}: {finding.text}"


def describe_score(score: Score, in_gaps: bool) -> list[str]:
    """Return a line on the error, one on how well the filter knew it, and one on the yaw."""
    where = " inside the gaps" if in_gaps else ""
    unscored = f"; {score.unscored} more had no estimate" if score.unscored else ""
    lines = [
        f"Horizontal error: {score.rms:.3f} m RMS, {score.distances.max():.2f} m at worst, over "
        f"{len(score.times)} reference rows{where}{unscored}.",
        f"Uncertainty: {100.0 * score.inside_95:.1f} % of the errors lie inside the 95 % ellipse; "
        f"the filter expected {score.reported_rms:.3f} m.",
    ]
    if len(score.yaws):
        lines.append(
            f"Yaw error: {math.degrees(score.yaw_rms):.2f} deg RMS over {len(score.yaws)} rows; "
            f"{100.0 * score.yaw_inside_95:.1f} % lie inside the 95 % bound."
        )
    return lines


def describe_raw(raw: RawScore | None) -> str:
    """Return a line on the error with no filter."""
    if raw is None:
        return "With no filter: no sensor gives a track by itself, so there is nothing to compare."
    return (
        f"With no filter: {raw.rms:.3f} m RMS from {raw.label} alone, against the filter's "
        f"{raw.filtered_rms:.3f} m on the same rows."
    )


def describe_value(value: Any, digits: int = 4) -> str:
    """Return a number or a tuple of them; "" if unknown."""
    numbers = np.atleast_1d(np.asarray(value, dtype=float)).tolist()
    if not any(map(math.isfinite, numbers)):
        return ""
    return ", ".join(f"{n + 0.0:.{digits}g}" if math.isfinite(n) else "unknown" for n in numbers)


def unit_of(name: str) -> str:
    """Return the unit of a learnt value, by its dotted name."""
    return _UNITS.get(name.rpartition(".")[2], "")
