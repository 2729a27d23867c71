"""Settings of ``lqg_node``."""

import math
from dataclasses import dataclass

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.controller._setting_groups import (
    ArraySettings,
    EstimateSettings,
    IntegralSettings,
    PathSettings,
    ReferenceSettings,
    StateLimitSettings,
    TwistSettings,
    WatchSettings,
)
from kalman_ros.models import Bicycle, DifferentialDrive, try_out
from kalman_ros.parameters import Matrix, ModelSettings, index_of, parameter

MAX_HORIZON_STEPS = 1000
"""Planning this many periods ahead along a new trajectory takes over half a second."""
MAX_DELAY_STEPS = 100
"""Each command is predicted through all those that are still on their way."""
TUNABLE = (
    *("Q", "R", "integral.weight", "terminal_weight", "max_error", "reference.tolerance"),
    *("input_min", "input_max", "input_rate_max"),
    *("state_limits.min", "state_limits.max", "state_limits.arm_within"),
    *("path.max_speed", "path.max_reverse_speed", "path.max_turn_rate"),
    *("path.max_lateral_acceleration", "path.position_tolerance", "path.yaw_tolerance"),
)
"""The parameters that may change while the controller runs."""
USABLE_SHARE = 0.8
"""The share of ``estimate.timeout`` for which an estimate counts. The rest is time to react."""
_DEFAULT_FREQUENCY = 50.0
_ZERO, _ONE = Matrix.of(0.0), Matrix.of(1.0)
_ROVER_RATES = (1.0, 4.0)
"""m/s^2 and rad/s^2."""
_ROVER_SPEED = 0.5
"""m/s. A faster rover gets a lower weight on its position, which keeps the loop's bandwidth."""


@dataclass(frozen=True, kw_only=True)
class LqgSettings(ModelSettings):
    """All parameters of the controller."""

    Q: Matrix | None = parameter(
        None,
        "The cost of the state's error: per second, or per step of a discrete model. Unset, 1; "
        "`differential_drive` has weights of its own, which bear motors that are slower than told.",
    )
    R: Matrix = parameter(_ONE, "The same for the input's departure from the feed-forward.")
    integral: IntegralSettings = parameter(IntegralSettings(), "Integral action.")
    horizon: float | None = parameter(
        None,
        "How far ahead the cost counts, at most to the end of a JointTrajectory. Unset, for ever.",
        unit="s",
        positive=True,
    )
    terminal_weight: Matrix | None = parameter(
        None, "The cost of the state's error at the horizon. Unset, 0."
    )
    set_point: Matrix = parameter(
        _ZERO, "The state to hold until a reference comes, and the value of states that it omits."
    )
    linearise_at: str = parameter(
        "set_point",
        "Where a nonlinear model is linearised: once at `set_point`, or along the `reference`.",
        choices=("set_point", "reference"),
    )
    frequency: float | None = parameter(
        None,
        "How often a command is due. Unset, 50 Hz, or the rate of a discrete model.",
        unit="Hz",
        minimum=0.1,
        maximum=1000.0,
    )
    trigger: str = parameter(
        "timer",
        "What wakes the controller. With `estimate`, a command follows each estimate at once; "
        "give the filter the same `frequency`, or a multiple.",
        choices=("timer", "estimate"),
    )
    compensate: bool = parameter(
        True,
        "Use the gain for the time really left to the next tick, and predict the estimate up to "
        "now. Otherwise the controller acts as if it were always on time.",
    )
    guard: float = parameter(
        0.2,
        "A wake-up closer than this to the next tick stands in for that tick.",
        unit="periods",
        minimum=0.01,
        maximum=0.99,
    )
    input_min: Matrix | None = parameter(
        None, "The lower limit of each input. Unset, `-input_max`."
    )
    input_max: Matrix | None = parameter(None, "The upper limit of each input. Unset, none.")
    input_rate_max: Matrix | None = parameter(
        None,
        "The most that each input changes per second. `safe_command` is exempt. Unset, no limit.",
        positive=True,
    )
    actuator_delay: float = parameter(
        0.0,
        "How long a command takes to start acting. The estimate is predicted that much further.",
        unit="s",
        minimum=0.0,
        maximum=10.0,
    )
    max_error: Matrix | None = parameter(
        None,
        "The most that the error of each state counts for. It lets a robot that is far off come "
        "back steadily, where the linear law would ask for too much. Unset, no limit.",
        positive=True,
    )
    safe_command: Matrix = parameter(
        _ZERO, "What to send when the estimate fails, when stopped, and at shutdown."
    )
    enabled: bool = parameter(True, "Whether to start without a call to the service `~/enable`.")
    state_limits: StateLimitSettings = parameter(StateLimitSettings(), "Limits on the states.")
    estimate: EstimateSettings = parameter(EstimateSettings(), "The estimate.")
    reference: ReferenceSettings = parameter(ReferenceSettings(), "The reference.")
    path: PathSettings = parameter(PathSettings(), "How goals and paths are driven.")
    actions: tuple[str, ...] = parameter(
        (),
        "Nav2's actions to serve. They need `nav2_msgs`, and are left out unless `reference.type` "
        "is `Path` or `PoseStamped`.",
        choices=("navigate_to_pose", "follow_path", "follow_waypoints"),
    )
    watch: WatchSettings = parameter(WatchSettings(), "The watch on a rover's motion.")
    twist: TwistSettings = parameter(TwistSettings(), "The command as a twist.")
    array: ArraySettings = parameter(ArraySettings(), "The command as an array.")

    @property
    def period(self) -> float:
        """Seconds between ticks."""
        return self.time_step or 1.0 / (self.frequency or _DEFAULT_FREQUENCY)

    def weights(self) -> tuple[Array, Array, Array]:
        """Return Q, R and the terminal weight. The integrals follow the model's own states."""
        n, m, added = len(self.dynamics.states), len(self.dynamics.inputs), len(self.integrated())
        Q = np.pad((self.Q or self._own_weights()).covariance(n, "Q"), (0, added))
        if added:
            Q[n:, n:] = self.integral.weight.covariance(added, "integral.weight", definite=True)
        terminal = (self.terminal_weight or _ZERO).covariance(n, "terminal_weight")
        return Q, self.R.covariance(m, "R", definite=True), np.pad(terminal, (0, added))

    def _own_weights(self) -> Matrix:
        if not isinstance(self.dynamics, DifferentialDrive):
            return _ONE
        top = self.path.max_speed or self.limits()[1][0]
        scale = _ROVER_SPEED / top if _ROVER_SPEED < top < math.inf else 1.0
        # On a path x is along it and y across it. Otherwise they are the frame's, and alike.
        across = 150.0 * scale**2 if self.reference.is_path else 4.0
        return Matrix.of([4.0, across, 5.0, 0.0, 0.0])

    def integrated(self) -> list[int]:
        """Return the indices of ``integral.states``."""
        states = self.dynamics.states
        return [index_of(name, states, "integral.states") for name in self.integral.states]

    def target(self) -> Array:
        """Return ``set_point``."""
        return self.set_point.vector(len(self.dynamics.states), "set_point")

    def limits(self) -> tuple[Array, Array]:
        """Return the lower and the upper limit of each input."""
        m = len(self.dynamics.inputs)
        upper = self.input_max.vector(m, "input_max") if self.input_max else np.full(m, np.inf)
        return self.input_min.vector(m, "input_min") if self.input_min else -upper, upper

    def rate_limit(self) -> Array:
        """Return ``input_rate_max``."""
        m, rates = len(self.dynamics.inputs), self.input_rate_max
        return rates.vector(m, "input_rate_max") if rates else np.full(m, np.inf)

    def rover_gains(self) -> Array:
        """Return the speed and the turn rate that a unit of each input gives a rover."""
        assert isinstance(self.dynamics, DifferentialDrive)
        return np.array([self.dynamics.linear_gain, self.dynamics.angular_gain])

    def rover_limits(self) -> tuple[Array, Array]:
        """Return the lowest and highest twist. A strong base too stays within the input limits."""
        low, high = np.sort(np.clip(self.rover_gains(), -1.0, 1.0) * self.limits(), axis=0)
        return low, high

    def rover_rates(self) -> list[float]:
        """Return the twist's fastest change, from ``input_rate_max`` or what is usual."""
        rates = self.rate_limit() if self.input_rate_max else _ROVER_RATES
        return list((np.minimum(np.abs(self.rover_gains()), 1.0) * rates).tolist())

    @property
    def is_watched(self) -> bool:
        """Whether there is a watch on the robot's motion."""
        return self.watch.enabled and isinstance(self.dynamics, DifferentialDrive)

    def tolerance(self) -> Array:
        """Return ``reference.tolerance``."""
        return self.reference.tolerance.vector(len(self.dynamics.states), "reference.tolerance")

    def error_limit(self) -> Array:
        """Return ``max_error``."""
        n = len(self.dynamics.states)
        return self.max_error.vector(n, "max_error") if self.max_error else np.full(n, np.inf)

    def state_bounds(self) -> tuple[list[int], Array, Array, Array | None]:
        """Return the indices of ``state_limits.states``, their two limits and their window."""
        limits, count = self.state_limits, len(self.state_limits.states)
        if not count and not (limits.max or limits.min or limits.arm_within):
            return [], np.zeros(0), np.zeros(0), None
        if not (count and limits.max):
            raise InputError("state_limits needs both states and max")
        indices = [index_of(n, self.dynamics.states, "state_limits.states") for n in limits.states]
        high = limits.max.vector(count, "state_limits.max")
        low = limits.min.vector(count, "state_limits.min") if limits.min else -high
        for name, least, most in zip(limits.states, low, high, strict=True):
            if not least < most:
                raise InputError(f"state_limits.max of {name} must be above its min of {least:g}")
        near = limits.arm_within
        return indices, low, high, near.vector(count, "state_limits.arm_within") if near else None

    def carried(self) -> list[int]:
        """Return the indices of ``reference.carried``."""
        states = self.dynamics.states
        return [index_of(name, states, "reference.carried") for name in self.reference.carried]

    def mix(self) -> Array:
        """Return ``array.mix``."""
        return (self.array.mix or _ONE).shaped(None, len(self.dynamics.inputs), "array.mix")

    def safe(self) -> Array:
        """Return ``safe_command``."""
        return self.safe_command.vector(len(self.dynamics.inputs), "safe_command")

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        model = self.dynamics
        if not model.inputs:
            raise InputError("the model has no inputs, so there is nothing to command: add B")
        if shared := set(model.states) & set(model.inputs):
            raise InputError(f"{min(shared)} names both a state and an input: rename one")
        try_out(model, self.target(), np.zeros(len(model.inputs)))
        self.weights()
        self.error_limit()
        self.rate_limit()
        self.tolerance()
        self.state_bounds()
        self.mix()
        for name in self.reference.states:
            index_of(name, model.states, "reference.states")
        if self.carried() and (self.reference.is_path or self.time_step):
            raise InputError("reference.carried needs a continuous model, and no path: remove it")
        self._check_timing()
        self._check_messages()
        for name, low, high, safe in zip(model.inputs, *self.limits(), self.safe(), strict=True):
            if low > high:
                raise InputError(f"input_min of {name} is {low:g}, above its input_max of {high:g}")
            if not low <= safe <= high:
                raise InputError(
                    f"safe_command of {name} is {safe:g}: set it between {low:g} and {high:g}"
                )
        if self.reference.is_path:
            self._check_paths()

    def _check_paths(self) -> None:
        model, (low, high) = self.dynamics, self.limits()
        kind = f"reference.type {self.reference.type}"
        if not isinstance(model, Bicycle | DifferentialDrive):
            raise InputError(f"{kind} needs the model differential_drive or bicycle")
        if not (np.isfinite([low, high]).all() and (high > 0.0).all() and low[1] < 0.0):
            raise InputError(
                f"{kind} needs the robot's limits: set input_max above 0 for "
                f"{' and '.join(model.inputs)}, and let it turn both ways"
            )
        if isinstance(model, Bicycle) and not (low[0] < 0.0 and max(high[1], -low[1]) < 1.5):
            raise InputError(f"{kind} needs a car that brakes, and steers by less than 1.5 rad")
        if self.horizon is not None:
            raise InputError(f"{kind} takes no horizon: remove it")
        if set(self.integral.states) - {"y"}:
            raise InputError(f"with {kind}, integral.states can only be y, the error across it")
        if not self.actions and not self.reference.topics():
            raise InputError("no goal can reach it: set reference.topic, or actions")

    def _check_timing(self) -> None:
        if self.actuator_delay > MAX_DELAY_STEPS * self.period:
            raise InputError(
                f"actuator_delay spans over {MAX_DELAY_STEPS} periods: lower frequency"
            )
        if self.time_step and not math.isclose(
            (self.frequency or 1.0 / self.time_step) * self.time_step, 1.0, rel_tol=1e-3
        ):
            raise InputError("frequency must be 1 / time_step for a discrete model: remove it")
        if self.horizon is None and self.terminal_weight is not None:
            raise InputError("terminal_weight needs a finite horizon: set horizon")
        if self.horizon and not 1 <= round(self.horizon / self.period) <= MAX_HORIZON_STEPS:
            raise InputError(
                f"horizon must span 1 to {MAX_HORIZON_STEPS} periods of {self.period:g} s: "
                "change it, or leave it out for an infinite one"
            )
        if self.trigger == "estimate" and USABLE_SHARE * self.estimate.timeout <= self.period:
            raise InputError(
                "estimate.timeout would pass between two estimates: set it to "
                f"{2.0 * self.period:g} s or more"
            )

    def _check_messages(self) -> None:
        model, estimate, twist = self.dynamics, self.estimate, self.twist
        estimate.paths(model)
        limits = estimate.max_position_std, estimate.max_yaw_std, estimate.max_speed_std
        if any(limits) and not estimate.is_odometry:
            raise InputError(
                "estimate.max_position_std, max_yaw_std and max_speed_std need type: Odometry"
            )
        if twist.fields is not None and not len(set(twist.fields)) == len(twist.fields) == len(
            model.inputs
        ):
            raise InputError(
                f"twist.fields needs its own field for each of {', '.join(model.inputs)}"
            )
        if twist.type != "none" and twist.fields is None and not {"x", "y"} <= set(model.states):
            raise InputError("twist.fields is required, since the model has no states x and y")
