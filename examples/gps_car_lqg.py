"""Steer the car of gps_car.py round a circle by LQG, from its GPS alone."""

import matplotlib.pyplot as plt
import numpy as np

from kalman_ros.control import steady_tracker
from kalman_ros.estimation import KalmanFilter
from kalman_ros.systems import StateSpace, discretise

# The state is (x, y, vx, vy), and the input is the acceleration.
dt, radius, turn_rate = 0.2, 30.0, 0.2
A, B = np.eye(4, k=2), np.eye(4, 2, k=-2)
car = discretise(StateSpace(A, B, C=np.eye(2, 4), F=B, W=0.1, V=2.0**2), dt)
circle = discretise(StateSpace(A - turn_rate**2 * np.eye(4, k=-2)), dt)

tracker = steady_tracker(car, Q=1.0, R=1.0, A_r=circle.A)
kalman = KalmanFilter(car, x0=np.zeros(4), P0=10.0**2)
print("feedback on position and velocity: {:.3f}, {:.3f}".format(*tracker.K[0, ::2]))

rng = np.random.default_rng(0)
x, reference = np.array([0.0, 0.0, 5.0, 0.0]), np.array([radius, 0, 0, radius * turn_rate])
log = []
for _ in range(300):
    fix = rng.multivariate_normal(car.C @ x, car.V, method="cholesky")
    kalman.update(fix)
    u = -tracker.K @ kalman.x - tracker.K_r @ reference
    log.append([x[:2], kalman.x[:2], fix, reference[:2]])
    kalman.predict(u)
    x = rng.multivariate_normal(car.A @ x + car.B @ u, car.W, method="cholesky")
    reference = circle.A @ reference

truth, estimates, fixes, references = np.swapaxes(log, 0, 1)
for label, track in ("GPS", fixes), ("estimation", estimates), ("tracking", references):
    error = (track - truth)[round(10 / dt) :]
    print(f"{label} error after 10 s: {np.sqrt(np.mean(np.sum(error**2, axis=1))):.3f} m RMS")

figure, axis = plt.subplots(layout="constrained")
axis.plot(*fixes.T, ".", color="silver", label="GPS")
axis.plot(*references.T, "k--", label="reference")
axis.plot(*truth.T, label="car")
axis.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="LQG from GPS alone")
axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure.savefig("gps_car_lqg.png")
