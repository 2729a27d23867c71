"""Messages become readings: plain numbers, with NaN for whatever was not measured."""

from kalman_ros.sensors._cleaning import MISSING, NAN, Vector, unit_quaternion
from kalman_ros.sensors._fields import (
    JOINT_STATE,
    FieldError,
    FieldPath,
    FieldReader,
    FieldsReading,
    expand,
)
from kalman_ros.sensors._fix import FixReading
from kalman_ros.sensors._frames import COINCIDENT, Mount, StaticFrames
from kalman_ros.sensors._geodesy import MapFrame, earth_rate, normal_gravity
from kalman_ros.sensors._imu import ImuReading
from kalman_ros.sensors._kind import (
    ACCELERATION_FIELDS,
    ANGLE_FIELDS,
    POSITION_FIELDS,
    RATE_FIELDS,
    VELOCITY_FIELDS,
    Kind,
    byte_order,
    stamp_of,
    xyz,
    xyzw,
)
from kalman_ros.sensors._kinds import (
    COMMAND,
    COMMANDS,
    DETAILED_FIX,
    FIELDS,
    FIX,
    HEADING,
    HEADINGS,
    IMU,
    KINDS,
    MAGNETIC_FIELD,
    ODOMETRY,
    POSES,
    TWIST,
    TWISTS,
    default_axes,
    find_kind,
    stand_ins,
)
from kalman_ros.sensors._magnetic import MagneticReading
from kalman_ros.sensors._motion import MotionReading, PoseReading, TwistReading
from kalman_ros.sensors._remount import Displacement, ImuRemounter, remount
from kalman_ros.sensors._tf import Link, read_links
from kalman_ros.sensors._topics import (
    first_hand,
    is_from_wheels,
    is_heading,
    is_motion_capture,
    is_satellite_velocity,
    why_no_sensor,
)
