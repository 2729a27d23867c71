"""What our launch files start, for where ``launch`` cannot be imported."""

from pathlib import Path

import yaml

from kalman_ros.config import load_settings
from kalman_ros.nodes import node_command, share_path, simulation_nodes

ROBOT_TOPICS = {
    "imu_topic": "imu/data",
    "fix_topic": "gps/fix",
    "gps_velocity_topic": "gps/vel",
    "wheels_topic": "wheel/odom",
    "output_topic": "odometry/filtered",
    "tf_topic": "/tf",
    "tf_static_topic": "/tf_static",
}


def nodes_like(launch_file, rviz="false", **arguments):
    """Return, by name, commands for the nodes that a launch file starts from its config file."""
    assert rviz == "false"
    stem = launch_file.removesuffix(".launch.py")
    config = Path(arguments.pop("config", share_path("config", f"{stem}.yaml")))
    return (_robot if stem == "robot" else _simulation)(stem, config, **arguments)


def _robot(_stem, config, namespace="", name="", use_sim_time="", **topics):
    settings = load_settings(None, config, name=name or None, warn=lambda _: None)
    executable = "fusion_node" if settings.model == "linear" else "ekf_node"
    parameters = {"config_file": config}
    if use_sim_time:
        parameters["use_sim_time"] = yaml.safe_load(use_sim_time)
    remappings = {ROBOT_TOPICS[argument]: topic for argument, topic in topics.items()}
    options = {"remappings": remappings, "namespace": namespace, "name": name}
    return {name or executable: node_command(executable, parameters, **options)}


def _simulation(stem, config, namespace="sim", **arguments):
    defaults = {"real_time_factor": "1.0", "duration": "30.0" if stem == "jitter" else ""}
    values = {name: yaml.safe_load(text) for name, text in (defaults | arguments).items() if text}
    nodes = simulation_nodes(config, **values)
    if stem == "linear":
        tracker = share_path("config", "tracker.yaml")
        nodes["fusion_node"] = {"config_file": tracker, "lock_step": values.get("lock_step", True)}
    return {name: node_command(name, nodes[name], namespace=namespace) for name in nodes}
