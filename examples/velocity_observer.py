"""Three ways to find the velocity of a mass on a spring from its noisy position."""

import matplotlib.pyplot as plt
import numpy as np

from kalman_ros.estimation import dead_reckoning, luenberger_observer
from kalman_ros.systems import StateSpace, simulate

plant = StateSpace(A=[[0, 1], [-5, -2]], B=[0, 1], C=[1, 0], V=0.01**2)
dt = 0.01
times = dt * np.arange(600)
force = 5.0 * np.sin(2.0 * times)
run = simulate(plant, times, force, x0=[0, 2], seed=0)  # the observers start at rest

corrected = luenberger_observer(plant, poles=[-5, -5])
print("L = ({:.3f}, {:.3f})".format(*corrected.L.flat))
velocities = {"differentiated position": np.diff(run.y[:, 0], prepend=run.y[0]) / dt}
for label, observer in ("model alone", dead_reckoning(plant)), ("corrected by data", corrected):
    velocities[label] = [observer.step(y, u, dt)[1] for y, u in zip(run.y, force, strict=True)]

figure, axes = plt.subplots(3, sharex=True, sharey=True, layout="constrained")
for axis, (label, velocity) in zip(axes, velocities.items(), strict=True):
    error = (velocity - run.x[:, 1])[times >= 1.0]
    print(f"velocity error after 1 s, {label}: {np.sqrt(np.mean(error**2)):.3f} m/s RMS")
    axis.plot(times, velocity, label="estimate")
    axis.plot(times, run.x[:, 1], "k--", label="truth")
    axis.set(title=label, ylabel="velocity (m/s)")
axes[-1].set(xlabel="time (s)")
axes[-1].legend(loc="lower right")
figure.savefig("velocity_observer.png")
