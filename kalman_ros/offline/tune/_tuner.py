"""From a bag and starting settings to a tuned parameter file."""

from collections.abc import Collection
from itertools import takewhile

from kalman_ros.common import InputError
from kalman_ros.config import changed_values
from kalman_ros.offline.bags import Message
from kalman_ros.offline.replay import Player
from kalman_ros.offline.tune._inertial import tune_inertial_filter
from kalman_ros.offline.tune._motion import Survey
from kalman_ros.offline.tune._readings import Readings
from kalman_ros.offline.tune._result import Tuning
from kalman_ros.offline.tune._state import tune_state_filter
from kalman_ros.offline.tune._trials import Clock, Setup

_SHORTEST = 10.0  # s: less cannot be split into a part to fit and a part to check
_LONGEST = 1800.0  # s: more adds time and memory, but little evidence
_PARKED_LEAD = 60.0  # s before the first motion, in which the filter settles and sees the noise


class Tuner:
    """Tunes the filter of a player that has not run yet."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self._values = changed_values(player.settings)

    def tune(self, held: Collection[str], clock: Clock) -> Tuning:
        """Return the result. The parameters named in ``held`` are left alone."""
        player = self._player
        survey, origin = Survey.of(player, _LONGEST), player.source.start
        clock.reach(0.03)
        if player.is_inertial:
            messages = load_messages(player, max(origin, survey.first_motion - _PARKED_LEAD))
            setup = setup_of(player)
            tuning = tune_inertial_filter(setup, player.settings, messages, survey, held, clock)
            tuning.origin = origin
        else:
            readings = Readings(setup_of(player), load_messages(player, origin), origin)
            tuning = tune_state_filter(readings, held, clock)
        tuning.warnings[:0] = clock.warnings()
        return tuning

    def parameter_file(self, tuning: Tuning, bag_name: str) -> str:
        """Return the text of the file."""
        player = self._player
        header = [f"Written by `kalman_ros tune` from {bag_name}."]
        if player.given_frames:
            frames = ", ".join(sorted(player.given_frames))
            header.append(f"It assumes the --static-tf for {frames}: publish that on the robot.")
        node = "fusion_node" if player.settings.model == "linear" else "ekf_node"
        return tuning.parameter_file(node, self._values, header)


def setup_of(player: Player) -> Setup:
    """Return what trials share with a player. They know no namespace, so it names each topic."""
    topics = {
        f"sensors.{name}.topic" if name != "input" else "input.topic": topic
        for name, topic in player.topics.items()
    }
    values = changed_values(player.settings) | topics
    return Setup(type(player.settings), values, player.transforms)


def load_messages(player: Player, start: float) -> list[Message]:
    """Return the messages from ``start`` on, up to the limit or a jump of the clock.

    Raises:
        InputError: If that is too short to fit anything on.
    """
    wanted = (m for m in player.messages() if m[0] >= start or m[1] in player.static_topics)
    messages: list[Message] = []
    for message in takewhile(lambda m: m[0] < start + _LONGEST, wanted):
        if message[1] in player.static_topics:
            player.take_transforms(message[3], static=True)
        elif messages and message[0] < messages[-1][0]:
            break
        else:
            messages.append(message)
    if not messages or messages[-1][0] - messages[0][0] < _SHORTEST:
        raise InputError(f"the bag is too short to fit: record over {_SHORTEST:.0f} s of motion")
    return messages
