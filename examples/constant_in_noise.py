"""The Kalman-Bucy filter for a constant in white noise, beside its closed form."""

import matplotlib.pyplot as plt
import numpy as np

from kalman_ros.estimation import KalmanBucyFilter, kalman_bucy_gains
from kalman_ros.systems import StateSpace

p0, r, constant, dt = 4.0, 0.5, 1.5, 0.1
plant = StateSpace(A=0.0, C=1.0, V=r)
times = dt * np.arange(101)

schedule = kalman_bucy_gains(plant, p0, times)
P, L, exact = schedule.P.ravel(), schedule.L.ravel(), p0 * r / (r + p0 * times)
for k in 0, 10, 100:
    print(f"t = {times[k]:.0f}: P = {P[k]:.3f}, gain = {L[k]:.3f}", end="; ")
    print(f"closed form {exact[k]:.3f}, {exact[k] / r:.3f}")

bucy = KalmanBucyFilter(plant, x0=0.0, P0=p0)
estimates = [bucy.x[0]]
for y in np.random.default_rng(0).normal(constant, np.sqrt(r / dt), len(times) - 1):
    bucy.advance(y, dt)
    estimates.append(bucy.x[0])
print(f"estimate of {constant:.3f}: {bucy.x[0]:.3f} +- {np.sqrt(bucy.P[0, 0]):.3f}")

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(times, estimates, label="estimate")
top.fill_between(times, estimates - 2 * P**0.5, estimates + 2 * P**0.5, alpha=0.2, label="2 sigma")
top.axhline(constant, color="k", linestyle="--", label="truth")
top.legend()
bottom.semilogy(times, P, label="Riccati equation")
bottom.semilogy(times, exact, "k--", label="p0 r / (r + p0 t)")
bottom.set(xlabel="time (s)", ylabel="variance")
bottom.legend()
figure.savefig("constant_in_noise.png")
