"""A car at constant velocity, seen by GPS alone, whose velocity is unknown at first."""

import matplotlib.pyplot as plt
import numpy as np

from kalman_ros.estimation import KalmanFilter
from kalman_ros.systems import StateSpace, simulate

# The state is (x, y, vx, vy). The GPS is good to 2 m, once a second.
car = StateSpace(A=np.eye(4, k=2), C=np.eye(2, 4), F=np.eye(4, 2, k=-2), W=0.1, V=2.0**2)
run = simulate(car, times=range(7), x0=[0, 0, 15, 5], seed=1)
kalman = KalmanFilter(car, x0=np.zeros(4), P0=[3.0**2, 3.0**2, 10.0**2, 10.0**2])
figure, axis = plt.subplots(figsize=(10, 5), layout="constrained")


def draw(mean: np.ndarray, covariance: np.ndarray, label: str, colour: str) -> None:
    """Draw the two-sigma ellipse of a position."""
    angles = np.linspace(0, 2 * np.pi, 100)
    outline = 2 * np.linalg.cholesky(covariance[:2, :2]) @ [np.cos(angles), np.sin(angles)]
    is_new = label not in axis.get_legend_handles_labels()[1]
    axis.plot(*(mean[:2, None] + outline), color=colour, label=label if is_new else None)


draw(kalman.x, kalman.P, "prior", "grey")
for time, fix in zip(run.times[1:], run.y[1:], strict=True):
    kalman.predict(dt=1.0)
    draw(kalman.x, kalman.P, "predicted", "C0")
    draw(fix, car.V, "measured", "C1")
    kalman.update(fix)
    draw(kalman.x, kalman.P, "corrected", "C2")
    (_, _, vx, vy), deviation = kalman.x, np.sqrt(kalman.P.diagonal())
    print(f"t = {time:.0f}: position +- {deviation[0]:.3f} m", end=", ")
    print(f"velocity ({vx:.3f}, {vy:.3f}) +- {deviation[2]:.3f} m/s")
print("true velocity ({:.3f}, {:.3f})".format(*run.x[-1, 2:]))

axis.plot(*run.x[:, :2].T, "k.--", label="truth")
axis.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="Two-sigma ellipses")
axis.legend()
figure.savefig("gps_car.png")
