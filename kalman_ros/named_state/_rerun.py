"""Run a filter again over measurements that are already read and in order, as fitting does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from kalman_ros.common import Array
from kalman_ros.estimation import Measurement, Outcome
from kalman_ros.named_state._build import build_sensors
from kalman_ros.named_state._filter import COMMAND, StateFilter
from kalman_ros.named_state._sensors import Surroundings
from kalman_ros.named_state._settings import INPUT, StateSettings


class Rerun:
    """One run, which costs a fraction of a pipeline's.

    Args:
        settings: The filter's. Its sensors must be those that the measurements were read for.
        surroundings: Those of the pipeline that read them.
        measurements: As a pipeline with no ``input.delay`` settled them.
    """

    def __init__(
        self,
        settings: StateSettings,
        surroundings: Surroundings,
        measurements: Sequence[Measurement],
    ) -> None:
        around = replace(surroundings, unplaced={})
        self._sensors = build_sensors(settings, around)
        self._filter = StateFilter(settings, self._sensors, around)
        new, delay = tuple.__new__, settings.input.delay
        self._measurements = [
            new(Measurement, (m[0] + delay, COMMAND, m[2])) if m[1] == INPUT else m
            for m in measurements
        ]
        self._measurements.sort(key=itemgetter(0, 1))

    def outcomes(self) -> Iterator[tuple[Measurement, Outcome]]:
        """Yield each measurement with what the filter made of it."""
        return zip(self._measurements, map(self._filter.process, self._measurements), strict=True)

    def forecasts(self, start: float, horizon: float) -> Iterator[tuple[Measurement, Array, Array]]:
        """Yield each reading from ``start`` on, its fields, and what the model expected of them.

        The model starts from the estimate once in every ``horizon`` seconds, and then
        gets only the commands. A field that was not measured is NaN.
        """
        filter = self._filter
        windows = groupby(self._measurements, lambda m: math.floor((m.stamp - start) / horizon))
        for number, group in windows:
            window, before = list(group), filter.snapshot()
            for measurement in window if number >= 0 and before else ():
                if measurement.sensor == COMMAND:
                    filter.process(measurement)
                elif self._sensors[measurement.sensor].settings.landmark is None:
                    yield measurement, *self._peek(measurement)
            filter.restore(before)
            for measurement in window:
                filter.process(measurement)

    def _peek(self, measurement: Measurement) -> tuple[Array, Array]:
        filter, (stamp, name, value) = self._filter, measurement
        beliefs = filter.snapshot()
        measured = np.full(len(self._sensors[name].angles), math.nan)
        expected = measured.copy()
        if beliefs:
            belief = beliefs[0]
            measured = (
                self._sensors[name]
                .observe(
                    value,
                    stamp,
                    lambda: filter.system.split(belief.z, belief.u),
                    belief.tracks[name].earlier,
                )[0]
                .values
            )
            innovation, known = filter.process(measurement).innovation, ~np.isnan(measured)
            filter.restore(beliefs)
            if len(innovation) == known.sum():
                expected[known] = measured[known] - innovation
        return measured, expected
