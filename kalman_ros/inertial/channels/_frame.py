"""The frame of a source of poses, which need not be the world's."""

import cmath
import math
from typing import Any

import numpy as np

from kalman_ros.inertial.ekf import EARTH, State, Track, World
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.situation import Component, Situation

_BENT = (0.05, 0.05, 0.1, 0.005)  # m and rad: a map is never quite the same again


class OwnFrame(Component):
    """Declares the frame's states, and names it for the arbiter."""

    def __init__(self, now: Situation, name: str, origin: tuple[float, ...] | None) -> None:
        super().__init__(now)
        self._name, self.index = name, now.register.reserve(at.FRAME_SIZE).start
        value, spread = now.register.stored.get(f"sensors.{name}.origin", ((), ()))
        if origin is not None:
            value, spread = origin, (0.0,) * at.ANCHOR
        self.stored: tuple[State, ...] = ()
        """What the config gives or an earlier run learnt of it, against the datum."""
        bent = _BENT if origin is None else spread
        numbers = np.append(value, spread)
        if (
            (origin or now.gnss.map_frame)
            and numbers.size == 2 * at.ANCHOR
            and np.isfinite(numbers).all()
        ):
            self.stored = tuple(
                State(self.index + i, math.hypot(spread[i], bent[i]), value[i], always=True)
                for i in range(at.ANCHOR)
            )
        self._restarts = 0

    def restart(self) -> None:
        """Note that the source has begun a new frame under the old name."""
        self._restarts += 1

    def world(self, parent: str, is_map: bool) -> World:
        """Return the frame of a pose. ``is_map`` says that TF links its parent to map."""
        now = self._now
        name = now.settings.map_frame if is_map else parent.lstrip("/")
        if now.frames.get(self._name) != (name, self.index):
            now.frames = {**now.frames, self._name: (name, self.index)}
        if self._restarts:
            return World(f"{name} {self._restarts}", 0)
        return World(EARTH.name if self.stored else name, 1 + is_map)

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return x, y, z and yaw of its origin against the datum, once they are known."""
        leader = self._now.leader
        matched = [world for c, world in leader.loose.items() if c.frame == self.index]
        if not (leader.world == EARTH and leader.heading_known and matched and matched[0]):
            return {}
        spread = np.sqrt(abs(leader.track.P.diagonal()[self.index : self.index + at.ANCHOR]))
        return {"origin": (origin_of(leader.track, self.index), tuple(spread.tolist()))}


def origin_of(track: Track, frame: int) -> tuple[float, float, float, float]:
    """Return x, y, z and yaw in the world of the frame whose states start at this index."""
    x, y, z, yaw, *anchor = track.x[frame : frame + at.FRAME_SIZE].tolist()
    back = complex(*anchor) * cmath.rect(1.0, yaw)
    return x - back.real, y - back.imag, z, math.remainder(yaw, math.tau)
