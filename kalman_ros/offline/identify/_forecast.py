"""How well a model predicts the part of a log that it was not fitted to."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.offline.tune import Readings, Run, Values

_HORIZON = 1.0  # s for which a stable model runs on the commands alone
_GROWTH = 1.5  # time constants for which an unstable one does
_LAGS = 20  # of the innovations' autocorrelation
_BEYOND_CHANCE = 6.0  # deviations of the sum of its squares
_PATTERN = 0.1  # the least autocorrelation that is worth a warning
_MISJUDGED = 1.5  # the factor by which innovations may miss their expected size


class Forecast(NamedTuple):
    """One field of one sensor."""

    label: str
    times: Array
    measured: Array
    guessed: Array
    """What the config's model expected."""
    found: Array

    def describe(self) -> str:
        """Return the RMS errors."""
        before, after = (_rms(self.measured - each) for each in (self.guessed, self.found))
        spread = np.nanstd(self.measured)
        return f"{self.label}: {before:.3g} before, {after:.3g} now; it varies by {spread:.3g}"


def horizon_for(settings: Any) -> float:
    """Return the seconds for which it is fair to predict with no sensor."""
    model = settings.dynamics
    A = model.state_jacobian(settings.start(), np.zeros(len(model.inputs)))
    growth = float(np.linalg.eigvals(A).real.max())
    return float(f"{_GROWTH / max(growth, _GROWTH / _HORIZON):.1g}")


def forecast(
    readings: Readings, measurements: Any, start: float, horizon: float, *trials: Values
) -> list[Forecast]:
    """Return the forecasts from ``start`` on, with the old model and with the new one."""
    tables: dict[str, list[list[Any]]] = defaultdict(lambda: [[], []])
    for number, values in enumerate(trials):
        for measurement, *row in readings.rerun(measurements, values).forecasts(start, horizon):
            tables[measurement.sensor][number].append(np.hstack([measurement.stamp, *row]))
    sensors, forecasts = readings.settings({}).active_sensors(), []
    for name, (old, new) in tables.items():
        size = min(len(old), len(new))
        if not size:
            continue
        before, after = np.array(old[-size:]).T, np.array(new[-size:]).T
        fields = sensors[name].fields
        for i, field in enumerate(fields, 1):
            columns = after[0], after[i], before[i + len(fields)], after[i + len(fields)]
            known = after[i][np.isfinite(columns).all(axis=0)]
            if len(known) and np.ptp(known):
                forecasts.append(Forecast(f"{name} {field}", *columns))
    return forecasts


def doubts(run: Run, start: float) -> list[str]:
    """Return a warning for each sensor whose innovations from ``start`` on are not just noise."""
    warnings = []
    for name, innovations in run.items():
        sigmas = (innovations.errors / np.sqrt(innovations.variances))[innovations.stamps >= start]
        columns = [np.clip(each[np.isfinite(each)], -4.0, 4.0) for each in sigmas.T]
        columns = [each for each in columns if len(each) > 3 * _LAGS and each.any()]
        if any(map(_has_pattern, columns)):
            warnings.append(
                f"the errors in predicting {name} follow a pattern, so the values may be further "
                "off than their deviations say. The model may lack an effect, such as dry "
                "friction, a limit or a bias, or the sensor may smooth its values"
            )
        elif (size := max(map(_rms, columns), default=1.0)) > _MISJUDGED:
            warnings.append(
                f"in the checked part, the errors in predicting {name} are {size:.1f} times what "
                "the filter expects: record a log in which all kinds of motion come early too"
            )
    return warnings


def _has_pattern(sigmas: Array) -> bool:
    """The Box-Pierce test."""
    lagged = np.array([sigmas[lag:] @ sigmas[:-lag] for lag in range(1, _LAGS + 1)])
    lagged /= sigmas @ sigmas
    excess = (len(sigmas) * lagged @ lagged - _LAGS) / np.sqrt(2.0 * _LAGS)
    return bool(excess > _BEYOND_CHANCE and np.abs(lagged).max() > _PATTERN)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
