"""Tune the inertial model: its platform, and each sensor's noise, delay, scale and mounting."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial import InertialSettings
from kalman_ros.offline.bags import Message, Recording
from kalman_ros.offline.replay import unit_of
from kalman_ros.offline.tune._calibration import NOISES, blind_spots, measure
from kalman_ros.offline.tune._check import Check
from kalman_ros.offline.tune._gaps import first_fix, with_gaps
from kalman_ros.offline.tune._likelihood import Objective
from kalman_ros.offline.tune._motion import Survey
from kalman_ros.offline.tune._result import Tuning, rounded
from kalman_ros.offline.tune._search import Knob, Search
from kalman_ros.offline.tune._trials import Clock, Setup, Values, open_runner

_FITTED_SHARE = 0.6  # of the time in motion
_LEAST_MOTION = 10  # s: with less, the bag is split by time
_MOST_RATE = 2.0  # Hz: a real sensor's errors last for half a second at least
_NOISE_PRIOR = math.log(2.0)  # the best noise is seldom further from the measured one
_SEARCHED = ("noise_density", "velocity_noise")  # these decide the drift in a gap
_DISTINCT = 2.0  # standard deviations by which a fitted noise must differ from the measured one
_SAME = 0.1  # log-likelihood: runs that differ by less differ only in their first moments
_ROUNDS = 3
_GAP_TOLERANCE = 1.02  # the errors after a handful of gaps move by this with any change at all
_DRIFT = 0.02  # s: more than a delay's estimate wanders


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
    motion = survey.within(start, split)
    fitted = with_gaps(settings, early, motion.first_motion or start)
    checked = with_gaps(settings, messages[len(early) :], split)
    fix = first_fix(settings, messages)
    objective = partial(Objective, fix=fix, most_rate=_MOST_RATE)
    warmed = replace(
        with_gaps(settings, messages, motion.first_motion or start), counted_from=split
    )
    with open_runner(setup, [fitted, checked, warmed]) as run:
        fit_check, check = Check(run, fitted, objective), Check(run, checked, objective)
        if settings.platform is None:
            _choose_platform(tuning, check, fit_check)
        stated = _measure(setup, Recording(early), motion, held, fit_check, tuning)
        clock.reach(0.15)
        # No constant can stand for a delay that drifts, or for the noise that each fix states.
        changing = [*stated, *_drifting_delays(setup, Recording(messages), survey, held, tuning)]
        measured = {n: v for n, v in tuning.found.items() if n not in (*changing, "platform")}
        _keep_if_clearly_better(tuning, check, measured, clock)
        clock.reach(0.35)
        if (knobs := _knobs(measured)) and clock.allows(0.5):
            search = Search(run, fitted, objective, clock, knobs)
            fit = search.fit(tuning.kept, _ROUNDS, (0.35, 0.9))
            likeliest = {
                knob.name: knob.value(fit.point[[index]])
                for index, knob in enumerate(knobs)
                if abs(fit.point[index]) > _DISTINCT * fit.deviations[index]
            }
            for name in _keep_if_clearly_better(tuning, check, likeliest, clock):
                tuning.remarks[name] = f"{unit_of(name)}, fitted; measured {measured[name]}"
        _drop_if_learning_does_better(tuning, Check(run, warmed, objective))
        if tuning.kept:
            tuning.overall = check.compare({}, tuning.kept)
        tuning.warnings += check.rejections(tuning.kept)
    tuning.unrevealed |= blind_spots(survey, bool(fix))
    return tuning


def _choose_platform(tuning: Tuning, *checks: Check) -> None:
    """Set the platform that clearly beats the other, and leaving it unset, in both parts."""
    for platform, other in (("wheeled", "free"), ("free", "wheeled")):
        new = {"platform": platform}
        if all(check.compare({"platform": other}, new).clearly_better for check in checks):
            tuning.found |= new
            tuning.remarks["platform"] = f"fits the motion better than {other}"
            if all(check.compare({}, new).clearly_better for check in checks):
                tuning.kept |= new
            return
    if abs(checks[0].compare({}, {"platform": "wheeled"}).gain) < _SAME:
        tuning.found["platform"] = "wheeled"
        tuning.remarks["platform"] = "the filter finds that out by itself"
    else:
        tuning.unrevealed["platform"] = "neither wheeled nor free fits clearly better; set it"


def _measure(
    setup: Setup,
    source: Recording,
    motion: Survey,
    held: Collection[str],
    check: Check,
    tuning: Tuning,
) -> list[str]:
    """Record what the filter learns. Return the noise parameters of fixes that state their own."""
    values = {**setup.values, **tuning.kept}
    fixes = measure(replace(setup, values=values), source, motion, held, tuning)
    # The filter allows for a slow error beside the white one. If there is none, all else
    # can be learnt more sharply.
    whites = {}
    for name, seen in fixes.items():
        total, white = tuning.found[name], rounded(seen.white_noise())
        old, new = (tuning.kept | {name: noise} for noise in (total, white))
        if 0.0 < white < total and not seen.states_noise and check.compare(old, new).gain >= 0.0:
            whites[name] = white
    if whites:
        measure(replace(setup, values=values | whites), source, motion, [*held, *whites], tuning)
        tuning.found |= whites
    return [name for name, seen in fixes.items() if seen.states_noise]


def _drifting_delays(
    setup: Setup, whole: Recording, motion: Survey, held: Collection[str], tuning: Tuning
) -> list[str]:
    """Return the names of all delays, if one has moved by the end of the checked part."""
    delays = [name for name in tuning.found if name.endswith(".delay")]
    if not delays:
        return []
    later = Tuning(tuning.fitted_span, tuning.checked_span)
    noises = {n: v for n, v in tuning.found.items() if n.endswith("position_noise")}
    values = {**setup.values, **tuning.kept, **noises}
    measure(replace(setup, values=values), whole, motion, [*held, *noises], later)
    changes = {n: abs(later.found.get(n, math.nan) - tuning.found[n]) for n in delays}
    moved = [n for n in delays if changes[n] > max(_DRIFT, 2.0 * tuning.deviations.get(n, 0.0))]
    for name in moved:
        tuning.remarks[name] = f"s, but {later.found[name]} later: a clock drifts"
    return delays if moved else []


def _knobs(measured: Values) -> list[Knob]:
    """Return the noises whose best setting may not be the measured one, as no model is whole.

    Delays, scales and mountings are states of the filter, so they are the likeliest already.
    """
    return [
        Knob(name, partial(_scaled, noise), prior=_NOISE_PRIOR)
        for name, noise in measured.items()
        if name.endswith(_SEARCHED)
    ]


def _scaled(noise: float, coordinates: Array) -> float:
    return float(rounded(noise * math.exp(coordinates[0])))


def _keep_if_clearly_better(
    tuning: Tuning, check: Check, values: Values, clock: Clock
) -> list[str]:
    """Try each value by itself, so that none rides on another's gain. Return those kept."""
    # Delays count from one clock, so they are set together or not at all.
    delays = {name: value for name, value in values.items() if name.endswith(".delay")}
    others = sorted(values.keys() - delays.keys(), key=lambda name: (name.endswith(NOISES), name))
    names: list[str] = []
    for group in filter(None, [delays, *({name: values[name]} for name in others)]):
        trial = tuning.kept | group
        if clock.allows() and check.compare(tuning.kept, trial).clearly_better:
            tuning.kept = trial
            names += group
    return names


def _drop_if_learning_does_better(tuning: Tuning, warmed: Check) -> None:
    """Check against a filter that has had the first part to learn, which a fresh one has not.

    A value that only saves that time would otherwise be kept, and cost on every long drive.
    """
    constants = {name: value for name, value in tuning.kept.items() if not name.endswith(NOISES)}
    for values in filter(None, (tuning.kept, constants)):
        comparison = warmed.compare({}, values)
        old, new = comparison.gap_errors
        if not (comparison.clearly_worse or new > _GAP_TOLERANCE * old):
            tuning.kept = values
            return
    tuning.kept = {}
