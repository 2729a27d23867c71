"""What is assumed before the data say otherwise. Each is one standard deviation.

They are meant to be wide enough for any robot, and each can be learnt.
"""

GRAVITY = 9.80665  # m/s^2, until a fix gives the latitude

# At the start.
SPEED = 30.0  # m/s: an aircraft's speed is within the gate
START = 3.0  # m from `initial_position`, where no sensor gives a position outright
TILT = 0.2  # rad: a slope, or 2 m/s^2 of acceleration mistaken for gravity
TURN_RATE = 1.0  # rad/s
GIVEN_YAW = 0.05  # rad: a heading that a person set
LARGE = 2.5  # m/s: a robot that has gone faster may be as large as a car

# What a belief is widened by when it turns out to rest on a wrong assumption.
DOUBTED_TILT = 0.05  # rad
DOUBTED_GYRO_BIAS = 0.01  # rad/s

# The IMU: an uncalibrated consumer part.
GYRO_BIAS = 0.04  # rad/s
ACCEL_BIAS = 0.2  # m/s^2
GYRO_SCALE = 0.02
GYRO_BIAS_WALK = 0.1  # of the gyro's noise density, per second: quiet parts are stable parts
ACCEL_BIAS_WALK = 0.2  # likewise; and vibration shifts a bias
UNSPRUNG = 10.0  # times the noise power that the samples show: small wheels, and no springs
UNKNOWN_MOUNTING = 0.1  # rad: fixed by eye
KNOWN_MOUNTING = 0.02  # rad: what a drawing or a calibration leaves
SMALL_AXLE = 0.1  # m: on a small robot
UNKNOWN_AXLE = 1.0  # m: somewhere in a car
KNOWN_AXLE = 0.3  # m: base_link is not always on the axle
LEAN = 0.005  # rad per m/s^2: a car on soft springs and tyres

# Other sensors.
ERROR_LIFE = 12.0  # s: multipath and the satellites in view change on this scale
ANTENNA = 0.5  # m from base_link, where TF does not say
DELAY = 0.1  # s: serial links and drivers that stamp on arrival
DELAY_WALK = 1e-3  # per root second: two crystals drift apart by 10 ms in 100 s
SPEED_SCALE = 0.03  # tyre wear, pressure and load
GIVEN_SPEED_SCALE = 0.005  # what is left after the user or `tune` gave it
SPEED_SCALE_WALK = 1e-4  # per root second
TURN_SCALE = 0.3  # skid steering makes the effective track much wider
FAST_TURN_SCALE = 0.1  # few robots that are `LARGE` skid
SKID = 0.1  # of either, per root radian: the ground changes the scale from turn to turn
TUNED_TURN_SCALE = 0.05  # what is left on a robot that steers by its wheels alone
CURVATURE = 0.01  # rad/m, from wheels of unequal size
CURVATURE_WALK = 1.5e-4  # per root second: load and ground change it
FRAME_DRIFT = (0.005, 0.005, 0.01, 3e-4)  # m and rad per root metre: how a SLAM map is bent
COMPASS_BIAS = 0.05  # rad: iron nearby, or an old declination

# Motion that no sensor measures, as the change in one second.
MANOEUVRE = 1.5  # m/s
SIDE_MANOEUVRE = 0.1  # m/s, on wheels
TURN_CHANGE = 0.3  # rad/s
SUDDEN_TURN = 2.0  # rad/s: no change up to this is an outlier, where a twist alone gives the turns
TILT_CHANGE = 0.02  # rad
