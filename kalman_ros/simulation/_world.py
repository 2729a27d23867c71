"""A plant and its sensors, advanced step by step. ``sim_node`` is this, wired to topics."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.controller import REVERSE, named_values
from kalman_ros.simulation._linear_sensor import StateSensor
from kalman_ros.simulation._plants import MAX_VALUE, Car, CarOnPath, Plant, Vehicle
from kalman_ros.simulation._rover import Rover
from kalman_ros.simulation._sensors import (
    GpsSensor,
    VehicleSensor,
    WheelSensor,
    build_sensors,
    random_stream,
    static_transforms,
)
from kalman_ros.simulation._settings import SimSettings
from kalman_ros.simulation._tour import TOPICS, Tour
from kalman_ros.simulation.messages import JOINT_STATE, Delivery, joint_state

_SAME_TIME = 1e-9
"""Seconds: the resolution of a stamp."""
_REFERENCE_RATE = 10.0
"""Hz. Straight lines between these points stay within 5 mm of the figure of eight."""
_PREVIEW = 3.0
"""Seconds by which the reference is published ahead, for a controller that plans."""
_LIARS: dict[type, str] = {GpsSensor: "gps", WheelSensor: "wheels"}


def wake_times(settings: SimSettings) -> Iterator[float]:
    """Yield when the timer wakes. A tick that falls into an earlier one's delay is skipped."""
    random, last = random_stream(settings.seed, "timer"), -math.inf
    for tick, delay in enumerate(itertools.cycle(settings.timer.delays or (0.0,))):
        if tick / settings.frequency > last:
            last = tick / settings.frequency + delay + settings.timer.jitter * random.random()
            yield last


def _build_plant(settings: SimSettings) -> Plant:
    if settings.is_car:
        return CarOnPath(settings) if settings.car.driver == "path" else Car(settings)
    return Rover(settings) if settings.is_rover else Plant(settings)


class World:
    """Times are seconds since the start; ``epoch`` is added to make stamps.

    Args:
        settings: The plant and its sensors.
        epoch: The clock's reading at the start.
        held: Whether the plant stands still until the first command.
    """

    def __init__(self, settings: SimSettings, epoch: float, *, held: bool = False) -> None:
        self.settings, self.epoch = settings, epoch
        self.plant = _build_plant(settings)
        self.tour = Tour(settings.frame, settings.hall) if settings.rover.tour else None
        self.time = 0.0
        self._released_at = math.inf if held else settings.held_for
        self.gps_error: Array | None = None
        """East and north: the latest fix less the truth at its time."""
        self.gps_fix: Array | None = None
        self.state_sensors = [
            StateSensor(sensor, settings.seed, self.plant.model)
            for sensor in settings.linear_sensors()
        ]
        self._sensors: list[VehicleSensor[Any] | StateSensor] = [
            *build_sensors(settings.vehicle_sensors(), settings.seed, settings.datum),
            *self.state_sensors,
        ]
        # A heap of (time, which sensor, which of its samples).
        self._samples = [(0.0, i, 0) for i, s in enumerate(self._sensors) if s.settings.rate]
        self._in_transit: list[tuple[float, int, Delivery]] = []
        self._sent = itertools.count()
        self._pushes = sorted(settings.push.times, reverse=True)
        self._references = 0
        self._waited = 0.0

    @property
    def held(self) -> bool:
        """Whether the plant is still being held."""
        return self.time < self._released_at - _SAME_TIME

    @property
    def publishes_reference(self) -> bool:
        """Whether there is a figure for a controller to follow."""
        return isinstance(self.plant, Car) and not isinstance(self.plant, CarOnPath)

    @property
    def finished(self) -> bool:
        """Whether the run has lasted its ``duration``."""
        return self.plant.time >= (self.settings.duration or math.inf) - _SAME_TIME

    def topics(self) -> dict[str, str]:
        """Return the type of each topic that `wake` can deliver to."""
        topics = {sensor.settings.topic: sensor.type for sensor in self._sensors}
        topics |= TOPICS if self.tour else {}
        return topics | ({"reference": JOINT_STATE} if self.publishes_reference else {})

    def most_per_wake(self) -> float:
        """Return a bound on the messages that one wake-up delivers on one topic."""
        timer = self.settings.timer
        gap = 1.0 / self.settings.frequency + max(timer.delays, default=0.0) + timer.jitter
        sensors = (sensor.settings for sensor in self._sensors)
        return 1.0 + max(((s.rate or 0.0) * (gap + s.latency_jitter) for s in sensors), default=0.0)

    def transforms(self) -> list[Delivery]:
        """Return the message for ``/tf_static``, if there is one."""
        return static_transforms(self.settings.vehicle_sensors(), self.epoch)

    def wake(self, time: float) -> list[Delivery]:
        """Advance to a wake-up of the timer, and return the messages that have arrived by then."""
        self.advance(time)
        for sensor in self.state_sensors:
            if sensor.settings.rate is None:
                self._sample(sensor)
        arrived = self._reference_points()
        if self.tour:
            arrived += self.tour.due(self.time, self.epoch + self.time)
        while self._in_transit and self._in_transit[0][0] <= self.time + _SAME_TIME:
            arrived.append(heapq.heappop(self._in_transit)[2])
        return arrived

    def advance(self, time: float) -> None:
        """Move the plant, and let each sensor sample it at its own times."""
        while self._samples and self._samples[0][0] <= time + _SAME_TIME:
            due, index, count = self._samples[0]
            sensor = self._sensors[index]
            following = (count + 1) / (sensor.settings.rate or 0.0)
            heapq.heapreplace(self._samples, (following, index, count + 1))
            self._move(min(due, time))
            self._sample(sensor)
        self._move(time)

    def command(self, message: Any) -> bool:
        """Apply the inputs that a JointState names. Return whether it named any."""
        values = named_values(message, self.plant.model.inputs)
        known = np.abs(values) < MAX_VALUE
        if known.any() and not isinstance(self.plant, CarOnPath):
            self.plant.input = np.where(known, values, self.plant.input)
            if isinstance(self.plant, Vehicle):
                self.plant.reverse = bool(named_values(message, [REVERSE])[0] > 0.0)
        if known.any():
            self._released_at = min(self._released_at, self.time + self.settings.held_for)
        return bool(known.any())

    def push(self, size: float) -> None:
        """Add to the state that ``push.state`` names."""
        if math.isfinite(size):
            self.plant.push(self.settings.pushed_state(), size)

    def _move(self, time: float) -> None:
        self.time = max(self.time, time)
        self._waited = min(self.time, self._released_at)
        if self.held:
            return
        while self._pushes and self._pushes[-1] <= self.time - self._waited:
            self.plant.advance(self._pushes.pop())
            self.push(self.settings.push.size)
        if self.time - self._waited > self.plant.time:
            self.plant.advance(self.time - self._waited)

    def _sample(self, sensor: VehicleSensor[Any] | StateSensor) -> None:
        if isinstance(sensor, StateSensor):
            deliveries = sensor.sample(self.time, self.plant.state, self.plant.input, self.epoch)
        else:
            plant = self.plant
            assert isinstance(plant, Vehicle)
            motion = plant.wheel_motion() if isinstance(sensor, WheelSensor) else plant.motion()
            truth, liar = motion.position[0, :2], _LIARS.get(type(sensor))
            motion = self.settings.lies.told(liar, self.time, motion) if liar else motion
            deliveries = sensor.sample(np.array([self.time]), motion, self.epoch)
            deliveries *= self.settings.hears(sensor.settings, *truth.tolist())
            if deliveries and isinstance(sensor, GpsSensor):
                self.gps_fix = sensor.last_fix[:2]
                self.gps_error = sensor.last_error[:2] + (motion.position[0, :2] - truth)
        for delivery in deliveries:
            # Not `arrival - epoch`, which on the wall clock is only good to 0.2 microseconds.
            wait = round(delivery.arrival - (self.epoch + self.time), 6)
            heapq.heappush(self._in_transit, (self.time + wait, next(self._sent), delivery))

    def _reference_points(self) -> list[Delivery]:
        """Return the points of the figure that are newly due. While held, it is a set point."""
        plant, points = self.plant, []
        if not isinstance(plant, Car) or not self.publishes_reference:
            return []
        if self.held:
            points.append((0.0, plant.reference(0.0)))
        while (
            not self.held and (time := self._references / _REFERENCE_RATE) <= plant.time + _PREVIEW
        ):
            points.append((self.epoch + self._waited + time, plant.reference(time)))
            self._references += 1
        names, now = [*plant.model.states, *plant.model.inputs], self.epoch + self.time
        return [
            Delivery(now, "reference", JOINT_STATE, joint_state(stamp, names, np.hstack(values)))
            for stamp, values in points
        ]
