"""Check a set-up before it runs, and explain it. Nodes and ``check`` both come here."""

from typing import Any

from kalman_ros.config._inertial import InertialSettings
from kalman_ros.fusion._check_report import Report
from kalman_ros.fusion._results import Finding


def check_settings(settings: Any) -> list[Finding]:
    """Return notes on a node's settings. Raise `InputError` for a set-up that cannot work."""
    return examine(settings, explain=False).findings


def examine(settings: Any, *, explain: bool = True) -> Report:
    """Check the settings of a filter or a controller. ``explain`` adds the costlier figures."""
    # Each model's imports cost start-up time, so only the chosen one's are made.
    if isinstance(settings, InertialSettings):
        from kalman_ros.fusion._check_inertial import examine_inertial

        return examine_inertial(settings)
    from kalman_ros.config._state import StateSettings

    if isinstance(settings, StateSettings):
        from kalman_ros.fusion._check_state import examine_filter

        return examine_filter(settings, explain)
    from kalman_ros.fusion._check_controller import examine_controller

    return examine_controller(settings)
