"""Check the inertial model: what this set of sensors can find out."""

from kalman_ros.check._report import Report, listed
from kalman_ros.inertial import DEFAULT_SENSORS, InertialSettings
from kalman_ros.parameters import fields_in_use
from kalman_ros.pipeline import NOTE, WARNING
from kalman_ros.sensors import FIELDS, IMU, JOINT_STATE, ODOMETRY

_POSE = FIELDS[:6]
_RATE_OF = dict(zip(_POSE, FIELDS[6:12], strict=True))


def examine_inertial(settings: InertialSettings) -> Report:
    """Say which states the sensors see. That follows from their kinds, whatever their noise."""
    report = Report()
    report.say("Model", f"inertial, platform {settings.platform or 'found from the sensors'}")
    report.say("States", "position, velocity, attitude, and the sensors' biases and calibration")
    report.say("Poles (rad/s)", "the motion's are all 0: what no sensor sees drifts")
    measured: dict[str, list[str]] = {}
    for name, sensor in settings.active_sensors().items():
        if sensor.plugin:
            report.say(f"Sensor {name}", f"{sensor.topic}, {sensor.type}, by {sensor.plugin}")
            continue
        fields = fields_in_use(sensor)
        mode = f" ({sensor.mode})" if sensor.mode else ""
        report.say(f"Sensor {name}", f"{sensor.topic}, {sensor.type}: {listed(fields)}{mode}")
        for field in fields:
            quantity = _RATE_OF.get(field, field) if sensor.mode == "differential" else field
            enu = sensor.axes == "enu" and quantity in ("vx", "vy")
            measured.setdefault("course" if enu else quantity, []).append(name)

    def sources(*quantities: str) -> list[str]:
        return list(dict.fromkeys(name for q in quantities for name in measured.get(q, ())))

    position, compass = sources("x", "y"), sources("yaw")
    track = sources("x", "y", "course")
    seen = {
        "x, y": position,
        "z": sources("z"),
        "velocity": sources("x", "y", "course", "vx", "vy"),
        "roll, pitch": sources("roll", "pitch", "ax", "ay"),
        "yaw": compass or track,
    }
    for states, names in seen.items():
        moving = ", once the robot moves" if states == "yaw" and names and not compass else ""
        report.say(f"Sees {states}", listed(names) + moving if names else "no sensor")
    report.say("Gains and accuracy", "learnt from the data; `replay BAG --report` shows them")

    sensors = settings.active_sensors().values()
    if settings.lists_sensors and not {IMU, ODOMETRY, JOINT_STATE} & {s.type for s in sensors}:
        dropped = [s.topic for name, s in DEFAULT_SENSORS.items() if name not in settings.sensors]
        text = (
            f"entries with a type replace the default sensors, so nothing is read on "
            f"{listed(dropped)}: set default_sensors to true to keep those"
        )
        if dropped:
            report.find(NOTE, "defaults_dropped", text)
    if any(sensor.plugin for sensor in sensors):  # What that sees shows only when it runs.
        return report
    if not seen["velocity"]:
        text = "no sensor sees position or speed, so only the attitude will be of use"
        report.find(WARNING, "drifts", text)
    elif drifting := [states for states in ("x, y", "yaw") if not seen[states]]:
        text = f"no sensor sees {listed(drifting)}, so the estimate drifts there, as odometry does"
        report.find(NOTE, "drifts", text)
    if not (seen["yaw"] or sources("yaw_rate", "roll_rate", "pitch_rate")):
        report.find(
            WARNING, "no_turning", "no sensor sees the robot turn: fuse a yaw_rate or a yaw"
        )
    return report
