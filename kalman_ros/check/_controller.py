"""Check a controller: what it can move, with which gain, and how near it is to instability."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kalman_ros.check._named_state import describe_plant
from kalman_ros.check._report import Report, poles_text
from kalman_ros.common import Array, InputError
from kalman_ros.control import lqr, sampled_lqr
from kalman_ros.controller import (
    Controller,
    Follower,
    IntegralSettings,
    LinearFilter,
    LqgSettings,
    Margins,
    Reference,
    Target,
    linearise,
    loop_margins,
)
from kalman_ros.estimation import steady_kalman
from kalman_ros.models import Bicycle, DifferentialDrive, LinearModel
from kalman_ros.named_state import (
    FIXED_GAIN,
    StateSettings,
    Surroundings,
    System,
    build_sensors,
    channels_at,
    fixed_gains,
)
from kalman_ros.parameters import Matrix
from kalman_ros.pipeline import NOTE, WARNING
from kalman_ros.sensors import IMU, ODOMETRY
from kalman_ros.systems import Discretiser, StateSpace

_THIN_GAIN, _THIN_PHASE = 1.2, math.radians(15.0)
"""Margins that the usual error of a model uses up. Textbooks ask for 2 and 30 degrees."""
_USUAL_SPEED = {Bicycle: 2.0, DifferentialDrive: 0.5}
"""m/s at which a vehicle is checked whose ``set_point`` is at rest, where it cannot steer."""


def examine_controller(settings: LqgSettings, estimator: Any = None) -> Report:
    """Check a controller at its set point. ``estimator`` is the settings of its filter."""
    report, model = Report(), settings.dynamics
    controller = Controller(settings)  # refuses just what the node would
    for warning in controller.warnings:
        report.find(WARNING, "not_stabilisable", warning)
    if settings.is_watched and getattr(estimator, "model", "") == "inertial":
        _check_watch(report, settings, estimator)
    target, where = _operating_point(controller)
    plant = linearise(settings, target)
    report.say("Model", f"{settings.model}, commanded every {settings.period:g} s")
    report.say("States", model.states)
    report.say("Inputs", model.inputs)
    describe_plant(report, plant, where)
    Q, R, _ = settings.weights()
    try:
        steady = lqr(plant, Q, R) if plant.dt else sampled_lqr(plant, Q, R, settings.period)
    except InputError:
        source = "the horizon" if not where or settings.horizon else "the reference"
        report.say("Gain", f"made along {source}; there is no steady one at set_point")
        report.say("Margins", "none without a steady gain; try a set_point along the way")
        return report
    endless = "" if settings.horizon is None else ", for an endless horizon"
    report.table(f"Steady gain K of u = -K x{endless}", steady.K, model.inputs, plant.states)
    with np.errstate(divide="ignore"):
        logs = np.log(steady.poles)
    poles = logs.real / settings.period + 1j * logs.imag / settings.period
    report.say("Poles of the closed loop (rad/s)", poles_text(poles))
    _describe_margins(report, controller, target, steady.K, estimator)
    return report


def _check_watch(report: Report, settings: LqgSettings, estimator: Any) -> None:
    """Find where the watch would read the sensors otherwise than the filter does."""
    watch, sensors = settings.watch, estimator.active_sensors().values()
    for name, topic, kind in (
        ("imu", watch.imu_topic, IMU),
        ("wheels", watch.wheels_topic, ODOMETRY),
    ):
        fused = {s.topic.lstrip("/"): s for s in sensors if s.type == kind}
        sensor = fused.get(topic.lstrip("/"))
        if sensor is None and fused:
            text = f"set watch.{name}_topic to {min(fused)}, so that it checks the estimate"
            report.find(WARNING if topic else NOTE, f"unwatched_{name}", text)
        elif sensor and kind == IMU and sensor.mounting not in (None, watch.imu_mounting):
            text = f"set watch.imu_mounting to {list(sensor.mounting)}, as the filter has it"
            report.find(WARNING, "mountings_differ", text)


def _operating_point(controller: Controller) -> tuple[Target, str]:
    """Return where the model is linearised, and the words for that."""
    settings, law = controller.settings, controller.law
    if isinstance(law, Follower):
        speed = law.vehicle.limits.speed
        return law.vehicle.cruising(speed), f" on a straight path at {speed:g} m/s"
    target, model = Reference(settings).resting(), settings.dynamics
    usual = _USUAL_SPEED.get(type(model))
    if usual and settings.linearise_at == "reference" and not target.state[3]:
        target.state[3] = usual
        return target, f" at {usual:g} m/s"
    return target, "" if isinstance(model, LinearModel) else " at set_point"


def _describe_margins(
    report: Report, controller: Controller, target: Target, K: Array, estimator: Any
) -> None:
    settings, law = controller.settings, controller.law
    plant = linearise(replace(settings, integral=IntegralSettings()), target)
    linear = _linear_filter(estimator, settings, target)
    if (
        linear
        and estimator.active_input()
        and not math.isclose(linear.delay, settings.actuator_delay)
    ):
        text = f"set the filter's input.delay to actuator_delay, {settings.actuator_delay:g} s"
        report.find(WARNING, "delays_differ", text)
    observer_time = law.vehicle.observer_time if isinstance(law, Follower) else None
    margins = loop_margins(settings, plant, K, linear, observer_time)
    title = "Margins, " + ("with the filter" if linear else "if the estimate is exact")
    if margins is None:
        report.say(title, "none")
        text = "the loop is unstable as it is: check that filter and controller have one model"
        report.find(WARNING, "unstable_loop", text)
        return
    report.lines.append(f"{title}:")
    for name, margin in zip(settings.dynamics.inputs, margins, strict=True):
        report.lines.append(f"  {name}: {_in_words(margin)}")
        gain_room = min(margin.highest_gain, 1.0 / (margin.lowest_gain or 1e-9))
        if gain_room < _THIN_GAIN or margin.phase < _THIN_PHASE:
            cure = "raise the filter's W, or use better sensors" if linear else "raise frequency"
            text = f"the margins at {name} are thin, so a small error of the model can make the "
            report.find(NOTE, "thin_margins", f"{text}loop unstable: {cure}")
    if settings.integral.states and linear and len(linear.gain) == len(plant.A):
        text = (
            "integral action removes the estimate's offset, but a constant disturbance biases "
            "this filter: give the filter's model a state for that disturbance"
        )
        report.find(NOTE, "biased_filter", text)


def _in_words(margins: Margins) -> str:
    low, high, phase, delay = margins
    gains = f"gain margin x{low:.3g} to " + (f"x{high:.3g}" if high < math.inf else "unlimited")
    if phase == math.inf:
        return f"{gains}, phase margin unlimited, bears any delay"
    return f"{gains}, phase margin {math.degrees(phase):.1f} deg, bears {delay:.3g} s more delay"


def _linear_filter(estimator: Any, settings: LqgSettings, target: Target) -> LinearFilter | None:
    """Return the filter as if each sensor reported at each tick, and told as much per second.

    None for one whose states do not start with the controller's, such as the inertial
    filter, or that never settles.
    """
    model, period = settings.dynamics, settings.period
    if not isinstance(estimator, StateSettings) or settings.estimate.fields:
        return None
    if estimator.active_input() is not None:  # each command replaces an estimated input
        estimator = replace(estimator, input=replace(estimator.input, drift=Matrix.of(0.0)))
    sensors = build_sensors(estimator, Surroundings())
    system = System(estimator, sensors)
    n = len(model.states)
    same = (system.model.states[:n], system.model.inputs) == (model.states, model.inputs)
    if not same or system.time_step != settings.time_step or not sensors:
        return None
    z = np.append(target.state, system.start[n:])
    own = system.linearised(z, target.input)
    if estimator.active_input() is None:
        own = own.replace(B=0.0 * own.B)
    channels = channels_at(z, system, sensors, estimator.frequency)
    H = np.vstack([channel.H for channel in channels.values()])
    if estimator.estimator in FIXED_GAIN:
        gains = fixed_gains(estimator, system, sensors)
        gain = np.hstack([gains[n] * min(c.rate * period, 1.0) for n, c in channels.items()])
        return LinearFilter(own, H, gain, estimator.input.delay)
    from scipy.linalg import block_diag

    Phi, _, Gamma = Discretiser(own)(period)
    V = block_diag(*(channel.R / (channel.rate * period) for channel in channels.values()))
    try:
        gain = steady_kalman(StateSpace(Phi, C=H, W=Gamma, V=V, dt=period)).gain
    except InputError:
        return None
    return LinearFilter(own, H, gain, estimator.input.delay)
