"""A bag's measurements for a model with named states: read once, and filtered many times."""

from collections.abc import Sequence
from typing import Any

from kalman_ros.common import InputError
from kalman_ros.estimation import Measurement
from kalman_ros.named_state import Rerun, StatePipeline
from kalman_ros.offline.bags import Message, Recording
from kalman_ros.offline.tune._trials import Run, Setup, Values, tabulate

# Only a Kalman filter's innovations are white, which their likelihood assumes.
_AS_KALMAN = {"estimator": "kalman", "poles": None}


class Readings:
    """Runs trials on measurements whose stamps count from ``origin``, which keeps their digits."""

    LEFT_OUT = "left out"
    """The key, among a trial's values, of the stamp and the sensor of measurements to skip."""

    def __init__(self, setup: Setup, messages: Sequence[Message], origin: float) -> None:
        settings = setup.settings({})
        if settings.estimator not in ("kalman", "extended", "iterated"):
            setup = setup.with_values(_AS_KALMAN)
        self.setup = setup
        self.ungated = {f"sensors.{name}.gate": 0.0 for name in settings.active_sensors()}
        self.measurements: list[Measurement] = []

        def keep(measurement: Measurement, _: object) -> None:
            self.measurements.append(measurement._replace(stamp=measurement.stamp - origin))

        player = setup.player(Recording(messages), {"input.delay": None}, on_settled=keep)
        player.run()
        assert isinstance(player.pipeline, StatePipeline)
        self._pipeline, self.findings = player.pipeline, player.findings
        if not self.measurements:
            cause = self.findings[0].text if self.findings else "check the sensors' fields"
            raise InputError(f"no message in the bag is usable: {cause}")

    def settings(self, values: Values) -> Any:
        """Return the settings with these changes."""
        return self.setup.settings({n: v for n, v in values.items() if n != self.LEFT_OUT})

    def rerun(self, measurements: Sequence[Measurement], values: Values) -> Rerun:
        """Return a fresh filter with these changes."""
        if left_out := values.get(self.LEFT_OUT):
            measurements = [each for each in measurements if each[:2] not in left_out]
        return self._pipeline.rerun(self.settings(values), measurements)

    def run(self, measurements: Sequence[Measurement], values: Values) -> Run:
        """Return the innovations of one run, or none if the model refuses the values."""
        try:
            rerun = self.rerun(measurements, values)
        except InputError:
            return {}
        return tabulate(rerun.outcomes(), {})
