"""What every package needs: the input error, array types, rotations, files and signals."""

from kalman_ros._errors import InputError
from kalman_ros.common._files import atomic_write, encoding_of, writing
from kalman_ros.common._rotations import (
    UNKNOWN_ANGLE,
    Quaternion,
    euler_from_matrix,
    euler_from_quaternion,
    matrix_from_euler,
    matrix_from_quaternion,
    quaternion_from_euler,
    quaternion_from_matrix,
    wrap,
)
from kalman_ros.common._signals import STOP_SIGNALS, Suspension, note_stop_signals
from kalman_ros.common._types import Array
