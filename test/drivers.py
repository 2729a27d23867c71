"""One short drive, in the topics, types and placeholders of five drivers in docs/drivers.md."""

import math
from dataclasses import replace

import numpy as np
from trajectories import straight

from kalman_ros.simulation import messages
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, GpsVelocity, Imu, Wheels

YAW = 2.0  # from east, so a compass shows 335 degrees
ACQUIRED, PARKED = 1.0, 4.0  # s without a solution, and without motion
NOWHERE = (math.nan,) * 3
NOT_MEASURED = np.diag((-1.0, 0.0, 0.0)).ravel()
IMU, FIX, VELOCITY = Imu(rate=50.0), Gps(noise=0.3), GpsVelocity()
BARE = replace(VELOCITY, report_covariance=False)


def fix(message, time):
    if time < ACQUIRED:
        message.status.status, message.latitude, message.longitude = -1, 0.0, 0.0


def ublox_velocity(message, time):
    if time < ACQUIRED:
        message.twist = messages.twist(
            (0, 0, 0), (0, 0, 0), messages.diagonal(*[20.0] * 3, 0, 0, 0)
        )
    message.twist.covariance[[21, 28, 35]] = -1.0, 0.0, 0.0


def ublox_heading(message, time):
    valid = time > ACQUIRED
    message.orientation = messages.quaternion((0.0, 0.0, YAW if valid else math.pi / 2.0))
    message.orientation_covariance = np.diag((1e3, 1e3, 1e-4 if valid else 1e3)).ravel()
    message.angular_velocity = message.linear_acceleration = messages.vector((0, 0, 0))
    message.angular_velocity_covariance = message.linear_acceleration_covariance = NOT_MEASURED


def nmea_velocity(message, time):
    message.twist.linear.z = 0.0
    if time < PARKED:  # The course is left empty.
        message.twist.linear.x = message.twist.linear.y = math.nan


def nmea_heading(message, _):
    turn = messages.quaternion((0.0, 0.0, (math.pi / 2.0 - YAW) % math.tau))
    heading = messages.Message(header=message.header, quaternion=turn)
    return "geometry_msgs/msg/QuaternionStamped", heading


def septentrio_imu(message, _):
    message.orientation = messages.Message(**dict.fromkeys("xyzw", math.nan))
    message.orientation_covariance = -np.eye(3).ravel()


def septentrio_velocity(message, time):
    message.header.frame_id, message.twist.covariance[[21, 28, 35]] = "navigation", -1.0
    if time < ACQUIRED:
        message.twist = messages.twist(NOWHERE, (0, 0, 0), -np.eye(6).ravel())


def septentrio_pose(message, time):
    valid = time > ACQUIRED
    covariance = messages.diagonal(0.3, 0.3, 0.5, math.nan, 0.02, 0.01 if valid else math.nan)
    pose = messages.pose((15.0, 50.0, 200.0), (0.0, 0.0, YAW if valid else 0.0), covariance)
    heading = messages.Message(header=message.header, pose=pose)
    return "geometry_msgs/msg/PoseWithCovarianceStamped", heading


def mavros_fix(message, time):
    message.header.frame_id, message.position_covariance = "base_link", NOT_MEASURED
    fix(message, time)


def mavros_velocity(message, _):
    message.header.frame_id, message.twist.linear.z = "map", 0.0


def as_it_is(*_):
    pass


HEADING = Imu(rate=5.0, frame=FIX.frame, publish_tf=False)
UNSTATED = {"report_covariance": False}
# For each sensor: its topic, what is simulated, and what the driver makes of that.
DRIVERS = {
    "u-blox": {
        "imu": ("imu/data", IMU, as_it_is),
        "gps": ("fix", FIX, fix),
        "gps_velocity": ("fix_velocity", VELOCITY, ublox_velocity),
        "heading": ("navheading", HEADING, ublox_heading),
    },
    "NMEA": {
        "imu": ("imu/data", IMU, as_it_is),
        "gps": ("fix", FIX, fix),
        "gps_velocity": ("vel", BARE, nmea_velocity),
        "heading": ("heading", HEADING, nmea_heading),
    },
    "Septentrio": {
        "imu": ("imu", replace(IMU, **UNSTATED), septentrio_imu),
        "gps": ("navsatfix", FIX, fix),
        "gps_velocity": ("twist_gnss", VELOCITY, septentrio_velocity),
        "heading": ("pose", HEADING, septentrio_pose),
    },
    "mavros": {
        "imu": ("mavros/imu/data", replace(IMU, orientation_noise=0.02), as_it_is),
        "gps": ("mavros/global_position/raw/fix", FIX, mavros_fix),
        "gps_velocity": ("mavros/global_position/raw/gps_vel", BARE, mavros_velocity),
    },
    "ros2_controllers": {
        "imu": ("imu_sensor_broadcaster/imu", replace(IMU, **UNSTATED), as_it_is),
        "wheels": ("diff_drive_controller/odom", Wheels(**UNSTATED), as_it_is),
    },
}


def recorded(driver):
    """Return the drive, and the parameters that name its topics."""
    sensors = DRIVERS[driver]
    simulated = [replace(sensor, topic=topic) for topic, sensor, _ in sensors.values()]
    drive = simulate(straight(1.0, parked=PARKED, ramp=1.0, heading=YAW), 8.0, simulated)
    fills = {topic: fill for topic, _, fill in sensors.values()}
    for index, (arrival, topic, *content) in enumerate(drive):
        content = fills.get(topic, as_it_is)(content[1], arrival - drive.start) or content
        drive.deliveries[index] = messages.Delivery(arrival, topic, *content)
    return drive, {f"sensors.{name}.topic": topic for name, (topic, _, _) in sensors.items()}
