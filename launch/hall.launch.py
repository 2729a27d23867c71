"""The simulated rover drives from a yard with GPS into a hall with SLAM, and back."""

from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def generate_launch_description():
    """Return the launch description."""
    share = get_package_share_path("kalman_ros")
    parameters = {
        "config_file": ParameterValue(LaunchConfiguration("config"), value_type=str),
        "lock_step": LaunchConfiguration("lock_step"),
    }
    namespace = LaunchConfiguration("namespace")
    options = {"namespace": namespace, "parameters": [parameters], "output": "screen"}
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                default_value=str(share / "config" / "hall.yaml"),
                description="The parameter file.",
            ),
            # Declares the other arguments, and starts sim_node and rviz.
            IncludeLaunchDescription(
                str(share / "launch" / "include" / "simulator.launch.py"),
                launch_arguments=[("rviz_config", str(share / "config" / "hall.rviz"))],
            ),
            Node(package="kalman_ros", executable="ekf_node", **options),
            Node(package="kalman_ros", executable="lqg_node", **options),
        ]
    )
