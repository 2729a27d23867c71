"""Tune the inertial model: its platform, and each sensor's noise, delay, scale and mounting."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kalman_ros._types import Array
from kalman_ros.config._inertial import InertialSettings
from kalman_ros.offline._recording import Message, Recording
from kalman_ros.offline._summary import unit_of
from kalman_ros.offline._tune._calibration import NOISES, blind_spots, measure
from kalman_ros.offline._tune._check import Check
from kalman_ros.offline._tune._gaps import first_fix, with_gaps
from kalman_ros.offline._tune._likelihood import Objective
from kalman_ros.offline._tune._motion import Survey
from kalman_ros.offline._tune._result import Tuning, rounded
from kalman_ros.offline._tune._search import Knob, Search
from kalman_ros.offline._tune._trials import Clock, Setup, Values, open_runner

_FITTED_SHARE = 0.6  # of the time in motion
_LEAST_MOTION = 10  # s: with less, the bag is split by time
_MOST_RATE = 2.0  # Hz: a real sensor's errors last for half a second at least
_NOISE_PRIOR = math.log(2.0)  # the best noise is seldom further from the measured one
_DELAY_UNIT = 0.1  # s for each unit of a coordinate
_ROUNDS = 4


def tune_inertial_filter(
    setup: Setup,
    settings: InertialSettings,
    messages: Sequence[Message],
    survey: Survey,
    held: Collection[str],
    clock: Clock,
) -> Tuning:
    """Return what suits the robot. ``held`` names are left alone."""
    start, end = messages[0][0], messages[-1][0]
    survey = survey.within(start, end)
    moving = survey.times[survey.speeds > 0.0]
    spread = moving if len(moving) >= _LEAST_MOTION else np.array([start, end])
    split = float(np.quantile(spread, _FITTED_SHARE))
    tuning = Tuning((start, split), (split, end))
    # The check starts cold, as a node does, wherever the robot then is.
    setup = replace(setup, values={**setup.values, "initial_yaw": None, "initial_position": None})
    settings = setup.settings({})
    early = [message for message in messages if message[0] < split]
    fitted = with_gaps(settings, early, survey.within(start, split).first_motion or start)
    checked = with_gaps(settings, messages[len(early) :], split)
    fix = first_fix(settings, messages)
    objective = partial(Objective, fix=fix, most_rate=_MOST_RATE)
    with open_runner(setup, [fitted, checked]) as run:
        check = Check(run, checked, objective)
        if settings.platform is None:
            _choose_platform(tuning, Check(run, fitted, objective), check)
        decided = replace(setup, values={**setup.values, **tuning.kept})
        measure(decided, Recording(early), survey.within(start, split), held, tuning)
        measured = {name: value for name, value in tuning.found.items() if name != "platform"}
        clock.reach(0.15)
        likeliest: Values = {}
        if knobs := _knobs(measured):
            search = Search(run, fitted, objective, clock, knobs)
            fit = search.fit(tuning.kept | measured, _ROUNDS, (0.15, 0.7))
            likeliest = {
                knob.name: knob.value(fit.coordinates[knob.name])
                for knob in knobs
                if abs(fit.coordinates[knob.name]) > 2.0 * fit.deviations[knob.name]
            }
        _keep_the_better(tuning, check, measured, likeliest, clock)
    tuning.unrevealed += blind_spots(survey, bool(fix))
    return tuning


def _choose_platform(tuning: Tuning, *checks: Check) -> None:
    """Set the platform if one of the two is clearly likelier, in both parts."""
    for platform, other in (("wheeled", "free"), ("free", "wheeled")):
        old, new = {"platform": other}, {"platform": platform}
        if all(check.compare(old, new).clearly_better for check in checks):
            tuning.kept["platform"] = tuning.found["platform"] = platform
            tuning.remarks["platform"] = f"fits the motion better than {other}"
            return
    tuning.unrevealed.append("platform: neither wheeled nor free fits clearly better; set it")


def _knobs(measured: Values) -> list[Knob]:
    """Return the values whose best setting may not be the measured one, as no model is whole."""
    knobs = []
    for name, value in measured.items():
        kind = name.rpartition(".")[2]
        if kind in NOISES:
            knobs.append(Knob(name, _around(value, _times), prior=_NOISE_PRIOR))
        elif kind == "delay":
            knobs.append(Knob(name, _around(value, _later), prior=0.5))
    return knobs


def _around(value: float, move: Callable[[float, float], float]) -> Callable[[Array], float]:
    return lambda coordinates: move(value, float(coordinates[0]))


def _times(noise: float, coordinate: float) -> float:
    return float(rounded(noise * math.exp(coordinate)))


def _later(delay: float, coordinate: float) -> float:
    return round(min(max(delay + _DELAY_UNIT * coordinate, -2.0), 2.0), 4)


def _keep_the_better(
    tuning: Tuning, check: Check, measured: Values, likeliest: Values, clock: Clock
) -> None:
    """Try each value in turn. One that departs from what was measured must be clearly better."""
    proposals = [(name, value, False) for name, value in measured.items()]
    proposals += [(name, value, True) for name, value in likeliest.items()]
    kept = dict(tuning.kept)
    for number, (name, value, departs) in enumerate(proposals):
        if not clock.allows():
            break
        comparison = check.compare(kept, kept | {name: value})
        if comparison.clearly_better if departs else comparison.better:
            kept[name] = value
            if departs:
                tuning.remarks[name] = f"{unit_of(name)}, fitted; measured {measured[name]}"
        clock.reach(0.7 + 0.3 * number / len(proposals))
    if check.compare(tuning.kept, kept).better:
        tuning.kept = kept
    if tuning.kept:
        tuning.overall = check.compare({}, tuning.kept)
