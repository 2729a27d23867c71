"""Which model a config describes, the filter that tests it, and the config with new values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from kalman_ros.common import InputError
from kalman_ros.config import (
    find_section,
    format_sections,
    is_shared,
    load_settings,
    naming,
    read_sections,
)
from kalman_ros.models import DifferentialDrive
from kalman_ros.named_state import INPUT, StateSettings
from kalman_ros.offline.bags import Source
from kalman_ros.offline.replay import Player, Transform
from kalman_ros.parameters import flatten, parse
from kalman_ros.sensors import COMMANDS, FIX, IMU, ODOMETRY, TWISTS

_MODEL = "model_parameters."
_DELAY = "input.delay"


class Subject:
    """The model of a config's filter or, beside the inertial filter, that of its controller.

    Args:
        source: The recording.
        config: The parameter file, if any.
        overrides: Values by dotted name, which win over the file's.
        transforms: Static transforms.
        namespace: The nodes'.
    """

    def __init__(
        self,
        source: Source,
        config: str | None,
        overrides: Mapping[str, Any],
        transforms: Sequence[Transform] = (),
        namespace: str = "",
    ) -> None:
        self._source, self._config, self._overrides = source, config, flatten(overrides)
        self._namespace, self._transforms = namespace, transforms
        with naming(config or ""):
            self._sections = read_sections(config) if config else {}
            self._filter, values = find_section(self._sections, None, namespace)
            self._controller, own = find_section(self._sections, "lqg_node", namespace)
        self._has_filter = self._filter is not None or any(map(is_shared, self._sections))
        values |= self._overrides
        self.has_own_filter = values.get("model", "A" in values or "inertial") != "inertial"
        """Whether the config's filter runs the model, so that the noises are its to keep."""
        if self.has_own_filter:
            settings = self._load(self._overrides)
            if own.get("model", "linear") != settings.model:
                self._controller = None
        elif self._controller is None:
            raise InputError(
                "there is no model to identify: give a --config whose filter or lqg_node has a "
                "model, or try --set model=differential_drive. For the inertial filter, use tune"
            )
        else:
            settings = self._around_controller()
        self.player = self._player(self._with_commands(settings, own.get("twist.topic")))
        """Has not run."""

    def rewritten(
        self, found: Mapping[str, Any], remarks: Mapping[str, str], header: Sequence[str]
    ) -> str:
        """Return the whole config, with these values wherever the model is used."""
        sections = {name: dict(values) for name, values in self._sections.items()}
        comments: dict[str, dict[str, str]] = {}

        def put(section: str, name: str, value: Any, remark: str) -> None:
            sections.setdefault(section, {})[name] = value
            comments.setdefault(section, {})[name] = remark

        node = "fusion_node" if self.player.settings.model == "linear" else "ekf_node"
        for name, value in (self._overrides | dict(found)).items():
            remark = remarks.get(name, "")
            if self.has_own_filter or (name in self._overrides and not _is_of_model(name)):
                put(node if self._filter is None else self._filter, name, value, remark)
            if self._controller is not None and (name == _DELAY or name.startswith(_MODEL)):
                put(self._controller, "actuator_delay" if name == _DELAY else name, value, remark)
        titles = {name: name or node for name in sections}
        titles |= {n: n[1:] for n in sections if n.count("/") == 1 and not is_shared(n)}
        return format_sections(
            {titles[name]: values for name, values in sections.items()},
            {titles[name]: remarks for name, remarks in comments.items()},
            header,
        )

    def _load(self, overrides: Mapping[str, Any]) -> Any:
        config = self._config if self._has_filter else None
        return load_settings(None, config, overrides, namespace=self._namespace)

    def _player(self, settings: Any) -> Player:
        return Player(
            self._source, settings, transforms=self._transforms, namespace=self._namespace
        )

    def _around_controller(self) -> StateSettings:
        """Return a filter for the controller's model, on the inertial filter's sensors."""
        controller = load_settings("lqg_node", self._config, namespace=self._namespace)
        if not {"x", "y", "yaw"} <= set(controller.dynamics.states):
            raise InputError(
                f"give ekf_node the model {controller.model} too, with sensors that measure its "
                "states: the inertial filter's sensors cannot test it"
            )
        of_model = {name: value for name, value in self._overrides.items() if _is_of_model(name)}
        inertial = self._player(
            self._load({n: v for n, v in self._overrides.items() if n not in of_model})
        )
        values = {
            "model": controller.model,
            "base_frame": inertial.settings.base_frame,
            _DELAY: controller.actuator_delay,
            **({} if controller.dynamics.process_noise else {"W": 0.01}),
            **flatten({"sensors": _motion_sensors(inertial)}),
            **flatten(controller.model_parameters, _MODEL),
        }
        return parse(StateSettings, values | of_model)

    def _with_commands(self, settings: StateSettings, twist_topic: Any) -> StateSettings:
        """Let a rover read ``cmd_vel``, as a log that was driven by hand has nothing else."""
        if not isinstance(settings.dynamics, DifferentialDrive) or settings.input.fields:
            return settings
        wanted = "/" + str(twist_topic or "cmd_vel").lstrip("/")
        within = f"/{self._namespace.strip('/')}/".replace("//", "/")
        topics = self._source.topics
        twists = [t for t in topics if t.endswith(wanted) and topics[t].type in COMMANDS]
        twists = [t for t in twists if t.startswith(within)]
        if not twists or (self.has_own_filter and INPUT in self._player(settings).topics):
            return settings
        topic = min(twists, key=len)
        kind = topics[topic].type
        inside = "twist." * (kind.count("Stamped") + kind.count("Covariance"))
        fields = f"{inside}linear.x", f"{inside}angular.z"
        source = replace(settings.input, topic=topic, type=kind, fields=fields)
        return replace(settings, input=source)


def _is_of_model(name: str) -> bool:
    return name.startswith((_MODEL, "input.")) or name == "W"


def _motion_sensors(inertial: Player) -> dict[str, Any]:
    """Choose the speed from the wheels, or else from GPS, and the turn from a gyro if it can."""
    sensors = {n: s for n, s in inertial.settings.active_sensors().items() if n in inertial.topics}
    commands = inertial.settings.commands
    gyros = [n for n, s in sensors.items() if s.type == IMU and s.mounting is None]
    wheels = [
        name
        for name, s in sensors.items()
        if s.type in (ODOMETRY, *TWISTS) and s.axes != "enu" and not s.mode and name not in commands
    ]
    fields = {name: ["yaw_rate"] for name in gyros[:1]}
    fields |= {name: ["vx"] if gyros else ["vx", "yaw_rate"] for name in wheels[:1]}
    if not wheels:
        fields |= {name: ["x", "y"] for name, s in sensors.items() if s.type == FIX}
    if not fields:
        raise InputError("the bag has no wheel odometry, IMU or GPS to test the model against")
    return {
        name: {"topic": inertial.topics[name], "type": sensors[name].type, "fields": chosen}
        | {key: value for key in ("frame", "delay") if (value := getattr(sensors[name], key))}
        for name, chosen in fields.items()
    }
