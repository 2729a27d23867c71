"""The files that a run leaves: table, plot and bag."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from kalman_ros.common import Array, InputError, atomic_write, writing
from kalman_ros.simulation._log import RunLog, write_csv
from kalman_ros.simulation._summary import summarise
from kalman_ros.simulation._world import World
from kalman_ros.simulation.messages import Delivery


class Recorder(Protocol):
    """An open bag."""

    def write(self, arrival: float, topic: str, type_name: str, message: object) -> None:
        """Add a message."""


class Outputs:
    """Opens its files at once, so that a bad path is refused before the run.

    They take their places when ``files`` is closed.
    """

    def __init__(self, world: World, files: ExitStack, bag: Recorder | None = None) -> None:
        self._world, self._bag = world, bag
        settings = world.settings
        self._table = self._plot = None
        if settings.output:
            self._table = files.enter_context(atomic_write(settings.output))
        if settings.plot:
            from kalman_ros.simulation.plot import check_format

            check_format(Path(settings.plot))
            self._plot = files.enter_context(atomic_write(settings.plot))
        # An endless run that writes no file keeps no rows.
        self._log = RunLog(world) if settings.duration or self._table or self._plot else None

    def record(self, deliveries: Iterable[Delivery]) -> None:
        """Add messages to the bag, as arriving now."""
        if self._bag is None:
            return
        for _, topic, type_name, message in deliveries:
            try:
                with writing(self._world.settings.record):
                    self._bag.write(self._world.epoch + self._world.time, topic, type_name, message)
            except KeyError:
                raise InputError(
                    f"record knows only the standard types, not {type_name}: use ros2 bag record"
                ) from None

    def add_row(self, estimate: Array | None) -> None:
        """Add the world as it is now to the table."""
        if self._log is not None and not self._world.held:
            self._log.add(estimate)

    def finish(self) -> list[str]:
        """Write the table and the plot, and return the run's figures."""
        if self._log is None:
            return []
        columns = self._log.columns()
        if self._table is not None:
            with writing(self._world.settings.output):
                write_csv(self._table, columns)
        if self._plot is not None:
            from kalman_ros.simulation.plot import save_plot

            save_plot(self._plot, {"": columns})
        return summarise(columns, self._world.plant.model.angles)
