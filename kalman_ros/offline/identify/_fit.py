"""Fit on the first part of a log, decide what that has revealed, and judge it on the rest."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.estimation import Measurement
from kalman_ros.named_state import INPUT
from kalman_ros.offline.identify._forecast import Forecast, doubts, forecast, horizon_for
from kalman_ros.offline.identify._subject import Subject
from kalman_ros.offline.identify._unknowns import Unknown, Wishes
from kalman_ros.offline.identify._verdicts import Verdict, judge_values
from kalman_ros.offline.tune import (
    Check,
    Clock,
    Fit,
    LocalModel,
    Noises,
    Objective,
    Readings,
    Run,
    Search,
    Segment,
    Tuning,
    Values,
    load_messages,
    open_runner,
    setup_of,
)
from kalman_ros.pipeline import NOTE, Finding

_FITTED_SHARE = 0.7  # of the commands that are not zero
_LEAST_SHARE = 0.1  # of the log, in either part
_MOST_MEASUREMENTS = 100_000  # more add time, but little evidence
_LEAD = 5.0  # s before the first command, in a log that is too long to use whole
_WARM_UP = 0.5  # s in which the filter finds the state, and its innovations do not count
_NOISE_STEP = 0.01
_ROUNDS = 40
_NOISE_ROUNDS = 8
_GATE = 5.0  # sigmas, which noise does not reach in a log of any length that is used
_CLEANINGS = 2
_NOTICEABLE = 10.0  # log-likelihood, more than fitting a few idle values gains by chance
_BLIND = 0.5  # the deviation of a coordinate from which a part says nothing of it
_DISAGREES = 4.0  # deviations between the values from the two parts


@dataclass
class Identification:
    """The outcome of `identify`."""

    tuning: Tuning
    """Its ``kept`` values are those to write."""
    verdicts: list[Verdict] = field(default_factory=list)
    outliers: int = 0
    trusted: list[str] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)
    horizon: float = 0.0
    findings: list[Finding] = field(default_factory=list)
    """What is wrong with the recording, whatever the model."""

    def summary(self) -> list[str]:
        """Return paragraphs on what was found, how well it predicts, and what was left alone."""
        tuning, lines = self.tuning, [self.tuning.describe_spans()]
        found = [
            f"{v.label}: {v.number():g} {v.describe()}" for v in self.verdicts if not v.unrevealed
        ]
        found += [tuning.describe(n) for n in tuning.found if n == "W" or n.endswith(".R")]
        left = {v.label: v.unrevealed for v in self.verdicts if v.unrevealed} | tuning.unrevealed
        lists: dict[str, Iterable[str]] = {
            "Found, with one standard deviation"
            if tuning.kept
            else "Found, but not written": found,
            "Left as they were, as this log cannot reveal them": map(": ".join, left.items()),
            f"RMS error in the checked part, predicting up to {self.horizon:g} s ahead": map(
                Forecast.describe, self.forecasts
            ),
        }
        for heading, items in lists.items():
            if bullets := [f"- {item}" for item in items]:
                lines += [f"{heading}:", *bullets]
        lines += tuning.describe_not_lowered()
        if self.outliers:
            lines.append(f"Left out {self.outliers:,} measurement(s) as outliers.")
        if self.trusted:
            lines.append(f"Taken as known, unless given --bounds: {', '.join(self.trusted)}.")
        return lines + [f"warning: {text}" for text in tuning.warnings]


def identify(subject: Subject, wishes: Wishes, clock: Clock) -> Identification:
    """Return what the log says of the subject's model."""
    player = subject.player
    settings, setup = player.settings, setup_of(player)
    if settings.dynamics.inputs and settings.input.topic and INPUT not in player.topics:
        raise InputError(
            f"the bag has no commands ({settings.input.type} on {settings.input.topic}): record "
            "them, or set input.topic and input.type. If the input was 0, --set input.topic='\"\"'"
        )
    unknowns, held, trusted = wishes.choose(settings, INPUT in player.topics)
    if settings.dynamics.inputs and settings.input.drift is None:
        setup = setup.with_values({"input.drift": 0.0})  # inputs that may drift explain anything
    if settings.W is None and not settings.noise_matrices()[1].any():
        setup = setup.with_values({"W": 0.01})  # an observer with fixed poles has none
    readings = Readings(setup, load_messages(player, player.source.start), player.source.start)
    clock.reach(0.03)
    result = _Identifier(readings, unknowns, clock).run(held)
    result.trusted, tuning = trusted, result.tuning
    result.findings = [*player.source.findings, *filter(_is_of_bag, readings.findings)]
    tuning.warnings[:0] = clock.warnings()
    if not subject.has_own_filter:  # these noises are of a filter that the config does not run
        tuning.unrevealed, tuning.not_lowered = {}, {}
        for values in (tuning.found, tuning.kept):
            for name in values.keys() - {unknown.name for unknown in unknowns}:
                del values[name]
    return result


def _is_of_bag(finding: Finding) -> bool:
    """Whether it still holds with other values. Those were the guesses' findings."""
    return finding.code in ("plain_python", "no_transform") or (
        finding.level > NOTE
        and finding.code not in ("jump", "diverged", "rejected", "never_fused", "unsupported")
    )


class _Identifier:
    def __init__(self, readings: Readings, unknowns: Sequence[Unknown], clock: Clock) -> None:
        self._readings, self._unknowns, self._clock = readings, unknowns, clock
        self._log = log = _stretch(readings.measurements)
        self._base: dict[str, Any] = dict(readings.ungated)
        if log[0] is not readings.measurements[0]:  # those belong to the start of the bag
            self._base |= {"initial_state": None, "initial_covariance": None}
        start, end, self._split = log[0].stamp, log[-1].stamp, _split(log)
        self._tuning = Tuning((start, self._split), (self._split, end))
        self._fitted = Segment([[m for m in log if m.stamp < self._split]], 0.0, start + _WARM_UP)
        self._whole = Segment([log], counted_from=start + _WARM_UP)
        self._checked = Segment([log], counted_from=self._split)

    def run(self, held: set[str]) -> Identification:
        readings, tuning, base = self._readings, self._tuning, self._base
        with open_runner(readings, [self._fitted, self._whole, self._checked]) as run:
            ((first,),) = run(self._fitted, [base])
            self._require_evidence(first)
            sensors = readings.settings({}).active_sensors()
            held = held | {f"sensors.{n}.R" for n, s in sensors.items() if s.landmark is not None}
            noises = Noises(readings.settings({}), first, held, tuning)
            knobs = [unknown.knob() for unknown in self._unknowns] + noises.knobs(_NOISE_STEP)
            if not knobs:
                raise InputError("there is nothing to fit: every value is fixed")
            search = Search(run, self._fitted, Objective, self._clock, knobs)
            fit = self._fit(search)
            everywhere = replace(search, part=self._whole).around(base, fit.point)
            self._clock.reach(0.9)
            local = everywhere.during(-math.inf, self._split)
            verdicts = judge_values(
                self._unknowns, local, lambda point: readings.settings(search.values({}, point))
            )
            if not fit.settled:
                verdicts = self._unsettled(verdicts)
            model = self._record(verdicts)
            self._record_noises(search, noises, local, model, fit.settled)
            rest = everywhere.during(self._split, math.inf)
            tuning.warnings += _disagreements(verdicts, local, rest, search.bounds())
            best = search.values(base, fit.point)
            self._judge(Check(run, self._checked, Objective), best, fit.settled)
        result = Identification(tuning, verdicts, len(base.get(Readings.LEFT_OUT, ())))
        new = base | tuning.found
        old = self._with_guesses(new)
        result.horizon = horizon_for(readings.settings(new))
        result.forecasts = forecast(readings, self._log, self._split, result.horizon, old, new)
        return result

    def _fit(self, search: Search) -> Fit:
        """Fit with no gate, and again without the outliers that the fitted filter then finds."""
        base = self._base
        fit, gates = (
            search.fit(base, _ROUNDS, (0.03, 0.7)),
            dict.fromkeys(self._readings.ungated, _GATE),
        )
        for _ in range(_CLEANINGS if fit.settled else 0):
            ((run,),) = search.run(self._whole, [search.values(base | gates, fit.point)])
            if not (outliers := _outliers(run)):
                break
            base[Readings.LEFT_OUT] = base.get(Readings.LEFT_OUT, frozenset()) | outliers
            fit = search.fit(base, _ROUNDS, (0.7, 0.8), fit.point)
        return fit

    def _require_evidence(self, first: Run) -> None:
        counted = [each.stamps >= self._fitted.counted_from for each in first.values()]
        if not any(each.any() for each in counted):
            causes = [finding.text for finding in self._readings.findings]
            cause = causes[0] if causes else "check the sensors' topics and fields"
            raise InputError(f"the filter compared no measurement with the model: {cause}")

    def _unsettled(self, verdicts: list[Verdict]) -> list[Verdict]:
        if not self._clock.ran_out:
            text = "the search did not settle: check the model, or start from closer guesses"
            self._tuning.warnings.append(text)
        return [each._replace(unrevealed="", remark="; not settled") for each in verdicts]

    def _record(self, verdicts: Sequence[Verdict]) -> dict[str, Any]:
        """Note the model's values that were revealed, and return them."""
        remaining = list(verdicts)
        for unknown in self._unknowns:
            own, remaining = remaining[: len(unknown.scale)], remaining[len(unknown.scale) :]
            if not all(each.unrevealed for each in own):
                numbers = np.clip([each.number() for each in own], unknown.low, unknown.high)
                self._tuning.found[unknown.name] = unknown.shaped(numbers)
                remarks = ("as it was" if each.unrevealed else each.describe() for each in own)
                self._tuning.remarks[unknown.name] = "; ".join(remarks)
        return dict(self._tuning.found)

    def _record_noises(
        self, search: Search, noises: Noises, local: LocalModel, model: Values, settled: bool
    ) -> None:
        """Note the noises that suit the model as it is written, with any guesses still in it."""
        point, deviations, knobs = local.point, local.deviations(), noises.knobs(_NOISE_STEP)
        best, check = search.values(self._base, point), Check(search.run, self._fitted, Objective)
        written = self._with_guesses(best) | dict(model)
        if settled and knobs and check.compare(written, best).gain > _NOTICEABLE:
            search, start = replace(search, knobs=knobs), point[-sum(k.size for k in knobs) :]
            fixed = self._base | dict(model)
            point, deviations, _ = search.fit(fixed, _NOISE_ROUNDS, (0.9, 0.95), start)
            written = search.values(fixed, point)
        if settled and check.compare(written, best).gain > _NOTICEABLE:
            self._tuning.warnings.append(
                "the log rules out the values that are left as they were, taken together: this "
                "model is wrong until they are put right"
            )
        noises.record(search.split(point), search.split(deviations), settled)
        if self._unknowns and not model and self._tuning.found.pop("W", None):
            self._tuning.unrevealed["W"] = "this motion does not put the model to the test"

    def _judge(self, check: Check, best: Values, settled: bool) -> None:
        """Keep what was found, unless the checked part prefers the guesses to the fit."""
        tuning, rivals = self._tuning, (self._base, self._with_guesses(best))
        if any(check.compare(old, best).clearly_worse for old in rivals):
            tuning.warnings.append(
                "the guesses predict the checked part better than these values do, so nothing is "
                "changed: check the model, and that the robot stayed the same throughout"
            )
        elif settled or check.compare(self._base, best).clearly_better:
            tuning.kept = dict(tuning.found)
        tuning.warnings += doubts(check.runs(best)[0][0], self._split)
        lifted = (*self._readings.ungated, Readings.LEFT_OUT)
        gated = {n: v for n, v in self._base.items() if n not in lifted}
        tuning.warnings += check.rejections(gated | tuning.kept)

    def _with_guesses(self, values: Values) -> dict[str, Any]:
        fitted = {unknown.name for unknown in self._unknowns}
        return {name: value for name, value in values.items() if name not in fitted}


def _outliers(run: Run) -> frozenset[tuple[float, str]]:
    """Return the rejected measurements that stand alone or in pairs. More in a row are a shove."""
    found = set()
    for name, innovations in run.items():
        starts, ends = np.flatnonzero(np.diff(np.r_[0, innovations.rejected, 0])).reshape(-1, 2).T
        for start, end in zip(starts, ends, strict=True):
            if end - start <= 2:
                found |= {(stamp, name) for stamp in innovations.stamps[start:end].tolist()}
    return frozenset(found)


def _stretch(log: list[Measurement]) -> list[Measurement]:
    """Return the log or, of a long one, what follows the first command that is not zero."""
    if len(log) <= _MOST_MEASUREMENTS:
        return log
    begins = next(iter(_driven(log)), log[0].stamp) - _LEAD
    first = min(bisect_left(log, begins, key=lambda m: m.stamp), len(log) - _MOST_MEASUREMENTS)
    return log[first : first + _MOST_MEASUREMENTS]


def _driven(log: Sequence[Measurement]) -> list[float]:
    return [m.stamp for m in log if m.sensor == INPUT and any(abs(u) > 0.0 for u in m.value)]


def _split(log: Sequence[Measurement]) -> float:
    """Return the time that leaves some of the motion to either part."""
    ends = log[0].stamp, log[-1].stamp
    limits = np.quantile(ends, [_LEAST_SHARE, 1.0 - _LEAST_SHARE])
    driven = _driven(log)
    return float(np.clip(np.quantile(driven if len(driven) > 2 else ends, _FITTED_SHARE), *limits))


def _disagreements(
    verdicts: Sequence[Verdict], local: LocalModel, rest: LocalModel, bounds: Array
) -> list[str]:
    """Warn of values that the checked part would set otherwise, or cannot test at all."""
    move, _ = rest.minimise(1.0, bounds)
    ours, theirs = local.deviations(), rest.deviations()
    revealed = {each.label: k for k, each in enumerate(verdicts) if not each.unrevealed}
    limits = _DISAGREES * np.hypot(ours, theirs)
    warnings = []
    if apart := [label for label, k in revealed.items() if abs(move[k]) > limits[k]]:
        warnings.append(
            f"the checked part calls for another {', '.join(apart)}: the robot changed, or the "
            "model lacks an effect. Trust these values less than their deviations say"
        )
    if blind := [label for label, k in revealed.items() if theirs[k] > max(_BLIND, 5.0 * ours[k])]:
        warnings.append(f"the checked part has too little motion to confirm {', '.join(blind)}")
    return warnings
