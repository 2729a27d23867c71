"""Fit W and each R of a model with named states."""

from collections.abc import Collection
from itertools import takewhile

from kalman_ros.common import InputError
from kalman_ros.offline.tune._check import Check
from kalman_ros.offline.tune._likelihood import Objective
from kalman_ros.offline.tune._noise import Noises
from kalman_ros.offline.tune._readings import Readings
from kalman_ros.offline.tune._result import Tuning
from kalman_ros.offline.tune._search import Search
from kalman_ros.offline.tune._trials import Clock, Segment, open_runner

_FITTED_SHARE = 2 / 3
_ROUNDS = 24
_GATED_ROUNDS = 3
_SMOOTH_STEP = 0.01  # with no gate, the likelihood has no jumps


def tune_state_filter(readings: Readings, held: Collection[str], clock: Clock) -> Tuning:
    """Return the noise that makes the innovations likeliest. ``held`` names are left alone."""
    everything, ungated = readings.measurements, readings.ungated
    start, end = everything[0].stamp, everything[-1].stamp
    split = start + _FITTED_SHARE * (end - start)
    fitted = Segment([[each for each in everything if each.stamp < split]])
    # The initial state belongs to the bag's start, so the check runs from there too.
    checked = Segment([everything], counted_from=split)
    tuning = Tuning((start, split), (split, end))
    with open_runner(readings, [fitted, checked]) as run:
        ((first,),) = run(fitted, [ungated])
        noises = Noises(readings.settings({}), first, held, tuning)
        if not noises.knobs():
            raise InputError("there is nothing to fit: give W a rough, non-zero value")
        # While the noise is far too small, a gate would reject the very messages that say so.
        search = Search(run, fitted, Objective, clock, noises.knobs(_SMOOTH_STEP))
        fit = search.fit(ungated, _ROUNDS, (0.0, 0.7))
        point = fit.point
        if fit.settled:
            search = Search(run, fitted, Objective, clock, noises.knobs())
            gated = search.fit({}, _GATED_ROUNDS, (0.7, 0.9), point)
            point = gated.point
            fit = fit if clock.ran_out else fit._replace(deviations=gated.deviations)
        elif not clock.ran_out:
            tuning.warnings.append("the search did not settle: run tune again from this file")
        noises.record(search.split(point), search.split(fit.deviations), fit.settled)
        check = Check(run, checked, Objective)
        kept = dict(tuning.found)
        for name in takewhile(lambda _: clock.allows(), tuning.found):
            others = {key: value for key, value in kept.items() if key != name}
            kept = kept if check.compare(others, kept).clearly_better else others
        if (overall := check.compare({}, kept)).clearly_better:
            tuning.kept, tuning.overall = kept, overall
        tuning.warnings += check.rejections(tuning.kept)
    return tuning
