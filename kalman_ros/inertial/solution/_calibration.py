"""Collect what the filter has learnt about its sensors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_ros.common import euler_from_matrix
from kalman_ros.compiled.so3 import matrix
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.imu import Imu
from kalman_ros.inertial.inputs import Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.observations import mounting

Calibration = dict[str, tuple[Any, Any]]


def calibration_of(
    hypothesis: Hypothesis, sensors: Mapping[str, Sensor], imu: Imu | None
) -> Calibration:
    """Return each learnt value and its deviation (NaN: not known), by dotted name."""
    leader = hypothesis.track
    deviations = np.sqrt(np.maximum(leader.P.diagonal(), 0.0))
    learnt: Calibration = {}
    for name, sensor in sensors.items():
        if sensor.stamp > -math.inf:
            learnt |= {f"sensors.{name}.{key}": v for key, v in sensor.calibration().items()}
    if imu is None:
        return learnt
    prefix = f"sensors.{imu.name}."
    to_sensor = imu.mount.rotation.T
    for key, states in (("gyro_bias", at.GYRO_BIAS), ("accel_bias", at.ACCEL_BIAS)):
        spread = np.sqrt(to_sensor**2 @ deviations[states] ** 2)
        learnt[prefix + key] = (
            tuple((to_sensor @ leader.x[states]).tolist()),
            tuple(spread.tolist()),
        )
    density = imu.feed.noise.quiet  # The quietest axis shows the part's own noise.
    learnt[prefix + "gyro_noise_density"] = (math.sqrt(density[:3].min()), math.nan)
    learnt[prefix + "accel_noise_density"] = (math.sqrt(density[3:].min()), math.nan)
    if hypothesis.body.along_travel:
        angles = euler_from_matrix(matrix(mounting(leader.x)).T @ imu.mount.rotation)
        learnt[prefix + "mounting"] = (angles, (math.nan, *deviations[at.MOUNTING].tolist()))
    return learnt
