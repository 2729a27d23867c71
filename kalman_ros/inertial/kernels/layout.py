"""Where each quantity lies in the inertial model's arrays.

The *body* frame sits at the IMU, with the axes of ``base_link`` as far as TF knows
them. The *world* frame has z up.

``x`` holds the estimate and ``P`` the covariance of its error, in the same order.
The attitude's error is a rotation vector theta in the world frame, and the
velocity's error is what remains after that rotation:

    R_true = exp(theta) R        v_true = exp(theta) v + xi

With this invariant error, a turn about the vertical changes no measurement in the
body frame, so the filter never learns a heading from noise.
"""

POSITION = slice(0, 3)  # m, world
VELOCITY = slice(3, 6)  # m/s, world
ATTITUDE = slice(6, 9)  # rad, world; always 0 in x, since the quaternion holds it
GYRO_BIAS = slice(9, 12)  # rad/s, body
ACCEL_BIAS = slice(12, 15)  # m/s^2, body
GYRO_SCALE = slice(15, 18)  # what each axis misses of the yaw rate: misalignment twice, then scale
TURN_RATE = slice(18, 21)  # rad/s, body; stands in while there is no gyro
MOUNTING = slice(21, 23)  # rad: pitch and yaw of the direction of travel in the body frame
AXLE = 23  # m: how far behind base_link the point lies that does not slide sideways
LEAN = slice(24, 26)  # rad per m/s^2: how the body pitches with acceleration, and slides in turns
# m/s: what a robot with no odometry keeps coming back to: forwards, or else along x and y.
PACE = slice(26, 29)
CORE_SIZE = 29  # each sensor's own states follow

NAVIGATION = slice(0, 9)  # the states that move with time
MOVERS = 21  # so many of the first states take part in that
HORIZONTAL_POSITION, HEIGHT = slice(0, 2), 2
HORIZONTAL_VELOCITY, CLIMB = slice(3, 5), 5
BIASES = slice(9, 15)
TILT, YAW = slice(6, 8), 8
YAW_BIAS, YAW_SCALE, MOUNTING_PITCH = 11, 17, 21
TILT_RATE, YAW_RATE = slice(18, 20), 20

# Offsets in the block of a sensor that measures a twist in its own frame.
SPEED_SCALE = 0  # true speed / measured speed
TURN_SCALE = 1  # measured yaw rate / true yaw rate - 1
CURVATURE = 2  # rad/m that unequal wheels add
TURN_BIAS = 3  # rad/s
TRAVEL = 4  # m: the integral of the velocity in the body frame since the last twist, three values
SWING = 7  # rad: that of the yaw rate
BLOCK_SIZE = 8

# Offsets in the states of a sensor's frame. Its point ``a`` lies at ``t`` in the world, so its
# point ``z`` lies at t + Rz(yaw) (z - a). The first three are t, in metres.
FRAME_YAW = 3  # rad
ANCHOR = 4  # m: x and y of a, which have no error
FRAME_SIZE = 6

# ``aux`` holds what has no error state.
QUATERNION = slice(0, 4)  # body in world: x, y, z, w
ODOM_POSITION = slice(4, 7)  # m: the body's position with no corrections in it
ODOM_TURN = 7  # rad: yaw in odom minus yaw in world
ODOM = slice(4, 8)  # those two together
RATE = slice(8, 11)  # rad/s, body
CLOCK = 11  # s since the start
SLOT = 12  # the row of ``trail`` that is being filled
PROPELLED = 13  # whether an accelerometer drove the latest step
UNSURE = 14  # whether the velocity is mere noise so far, which odom and the twist leave out
AUX_SIZE = 15

# Each row of ``trail`` holds the motion over a short time, to reach back to delayed samples.
BEGAN, ENDED = 0, 1
GAINED = slice(2, 5)  # m/s, world
CHANGES = slice(2, 8)  # that change of velocity, then the change of angle in the body frame
TRAIL_WIDTH = 8
TRAIL_ROWS = 28
TRAIL_STEP = 0.04  # s: with 28 rows, over a second

# A ``step`` describes one stretch of time to `propagate`.
DURATION = 0  # s
TURNED = slice(1, 4)  # rad: the integral of the gyro
PUSHED = slice(4, 7)  # m/s: the integral of the specific force, in the axes at the start
SUMS = slice(1, 7)  # those two together
PLAIN = slice(7, 13)  # the same with no coning and sculling terms
UNSEEN = 13  # s^3: the sum of the cubes of the times for which samples were missing
MEASURED = slice(0, 14)  # all that samples add to
GYRO_NOISE = slice(14, 17)  # rad^2/s
ACCEL_NOISE = slice(17, 20)  # (m/s)^2/s
NOISES = slice(14, 20)  # those two together
HAS_GYRO = 20
HAS_ACCEL = 21
CARRIED = 22  # with no accelerometer, whether the velocity turns with the body
STILL = 23  # rad/s: a slower yaw rate is noise, as the robot stands still
MISREAD = 24  # true rate / the gyro's rate - 1, for a wrong unit, or the wrong sign about z
ASSUMED = slice(14, 25)  # all that a hypothesis decides
LATEST = slice(25, 31)  # the last sample's angular rate and specific force
RECENT_RATE = slice(31, 34)  # the angular rate over the last few samples
HELD = 34  # s for which the last sample has been held, and so is in steps already
STEP_SIZE = 35

# ``earth`` holds the Earth's rotation in the world frame, then gravity.
EARTH_RATE = slice(0, 3)
GRAVITY = 3

ROUGH_GRAVITY = 9.8  # m/s^2, for the effect of a small error only
