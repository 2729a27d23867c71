"""Balance a linear inverted pendulum by LQR, with a Kalman filter and with a slow observer."""

import matplotlib.pyplot as plt
import numpy as np

from kalman_ros.control import lqr
from kalman_ros.estimation import observer_gain, steady_kalman
from kalman_ros.systems import StateSpace, simulate, solve_lyapunov, stability

cart, bob, length, g = 1.0, 0.1, 0.5, 9.81
falling = (cart + bob) * g / (cart * length)
plant = StateSpace(
    A=[[0, 1, 0, 0], [0, 0, -bob * g / cart, 0], [0, 0, 0, 1], [0, 0, falling, 0]],
    B=[0, 1 / cart, 0, -1 / (cart * length)],
    C=[[1, 0, 0, 0], [0, 0, 1, 0]],
    W=4e-4,
    V=1e-4,
    states=["x", "x_dot", "theta", "theta_dot"],
)
K = lqr(plant, Q=1.0, R=1.0).K
gains = {
    "Kalman": steady_kalman(plant).gain,
    "Luenberger": observer_gain(plant, [-0.4, -0.5, -0.6, -0.7]),  # one of many such gains
}
np.set_printoptions(formatter={"float": "{:.3f}".format})
print(f"K = {K[0]}")

figure, axes = plt.subplots(3, sharex=True, layout="constrained")
for label, L in gains.items():
    # The loop's state is [x; x - estimate], and its noise is [w; v].
    A, BK, I, O = plant.A, plant.B @ K, np.eye(4), np.zeros((4, 4))
    loop = StateSpace(
        np.block([[A - BK, BK], [O, A - L @ plant.C]]),
        F=np.block([[I, O[:, :2]], [I, -L]]),
        W=np.append(plant.W.diagonal(), plant.V.diagonal()),
    )
    expected = np.sqrt(solve_lyapunov(loop.A, loop.process_noise).diagonal())
    run = simulate(loop, 0.01 * np.arange(6000), seed=0)
    print(f"\n{label} gain:\n{L}\nthe loop is {stability(loop).value}")
    print(f"RMS of {', '.join(plant.states)}: {expected[:4]}")
    print(f"RMS of their estimation errors: {expected[4:]}")
    print(f"{label} angle error in one run: {np.sqrt(np.mean(run.x[:, 6] ** 2)):.3f} rad RMS")
    for axis, column in zip(axes, (0, 2, 6), strict=True):
        axis.plot(run.times, run.x[:, column], label=label, linewidth=0.7)

for axis, name in zip(axes, ("x (m)", "theta (rad)", "theta error (rad)"), strict=True):
    axis.set(ylabel=name)
axes[0].legend()
axes[-1].set(xlabel="time (s)")
figure.savefig("inverted_pendulum.png")
