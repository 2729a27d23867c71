"""LQG of an unstable plant when every third wake-up comes half a period late."""

import matplotlib.pyplot as plt

from kalman_ros.control import UnevenPeriodLQG, UnevenPeriodLQR, simulate_uneven_period
from kalman_ros.systems import StateSpace

plant = StateSpace(A=[[0, 1], [-1, 1]], B=[0, 1], C=[1, 0], W=1.0, V=1.0)
Q, R, period = 1.0, 1.0, 0.5

regulator = UnevenPeriodLQR(plant, Q, R, period)
print("X = [[{:.3f}, {:.3f}], [{:.3f}, {:.3f}]]".format(*regulator.X.flat))
for h in 0.25, 0.5, 0.75:
    print("K({}) = ({:.3f}, {:.3f})".format(h, *regulator.gain(h).flat))

on_time = [k * period for k in range(61)]
late = [time + (0.25 if k % 3 == 2 else 0.0) for k, time in enumerate(on_time)]
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for label, times, compensation in [
    ("fixed period", late, "none"),
    ("only the filter compensated", late, "filter"),
    ("fully compensated", late, "full"),
    ("no delay", on_time, "full"),
]:
    controller = UnevenPeriodLQG(plant, Q, R, period, x0=[0, 0], P0=1.0, compensation=compensation)
    run = simulate_uneven_period(plant, Q, R, controller, times, x0=[1, 0])
    print(f"cost, {label}: {run.cost:.3f}")
    top.plot(run.times, run.x[:, 0], ".-", label=f"{label}: cost {run.cost:.3f}")
    bottom.step(run.times, run.u[:, 0], where="post")

top.set(ylabel="output", title="Every third wake-up is 0.25 s late")
top.legend()
bottom.set(xlabel="time (s)", ylabel="command", xlim=(0, 15))
figure.savefig("uneven_period.png")
