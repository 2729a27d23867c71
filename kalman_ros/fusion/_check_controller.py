"""Check a controller: what it can move, and with which gain."""

import numpy as np

from kalman_ros._errors import InputError
from kalman_ros.config._lqg import LqgSettings
from kalman_ros.control._lqr import lqr, sampled_lqr
from kalman_ros.fusion._check_report import Report, poles_text
from kalman_ros.fusion._check_state import describe_plant
from kalman_ros.fusion._results import NOTE
from kalman_ros.models._linear import LinearModel
from kalman_ros.systems._state_space import StateSpace


def examine_controller(settings: LqgSettings) -> Report:
    """Check a controller at its set point."""
    report, model = Report(), settings.dynamics
    linear = isinstance(model, LinearModel)
    if isinstance(model, LinearModel):
        A, B = model.A, model.B
    else:
        at = settings.target(), np.zeros(len(model.inputs))
        A, B = model.state_jacobian(*at), model.input_jacobian(*at)
    plant = StateSpace(A, B, dt=settings.time_step, states=model.states, inputs=model.inputs)
    report.say("Model", f"{settings.model}, commanded every {settings.period:g} s")
    report.say("States", model.states)
    report.say("Inputs", model.inputs)
    describe_plant(report, plant, "" if linear else " at set_point")
    Q, R, _ = settings.weights()
    try:
        steady = lqr(plant, Q, R) if plant.dt else sampled_lqr(plant, Q, R, settings.period)
    except InputError as error:
        if settings.linearise_at == "reference" and not linear:
            report.say("Gain", "made along the reference; there is none at set_point itself")
        elif settings.horizon is not None:
            report.find(NOTE, "no_steady_gain", f"only the finite horizon has a gain: {error}")
        else:
            raise InputError(f"the controller has no gain: {error}") from None
        return report
    endless = "" if settings.horizon is None else ", for an endless horizon"
    report.table(f"Steady gain K of u = -K x{endless}", steady.K, model.inputs, model.states)
    with np.errstate(divide="ignore"):
        logs = np.log(steady.poles)
    poles = logs.real / settings.period + 1j * logs.imag / settings.period
    report.say("Poles of the closed loop (rad/s)", poles_text(poles))
    return report
