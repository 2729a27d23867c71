"""A simulated unstable plant, controlled by an LQG that wakes late."""

from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kalman_ros.config import load_settings


def start_filter_and_controller(context):
    """Return fusion_node and lqg_node."""
    parameters = {
        "config_file": ParameterValue(LaunchConfiguration("config"), value_type=str),
        "lock_step": LaunchConfiguration("lock_step"),
    }
    for_filter = for_controller = parameters
    if not IfCondition(LaunchConfiguration("compensate")).evaluate(context):
        period = load_settings("lqg_node", context.launch_configurations["config"]).period
        for_filter = parameters | {"fixed_step": period}
        for_controller = parameters | {"compensate": False}
    options = {"package": "kalman_ros", "namespace": LaunchConfiguration("namespace")}
    return [
        Node(executable="fusion_node", parameters=[for_filter], output="screen", **options),
        Node(executable="lqg_node", parameters=[for_controller], output="screen", **options),
    ]


def generate_launch_description():
    """Return the launch description."""
    share = get_package_share_path("kalman_ros")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                default_value=str(share / "config" / "jitter.yaml"),
                description="The parameter file.",
            ),
            DeclareLaunchArgument(
                "duration",
                default_value="30.0",
                description="Seconds after which to end. Empty: until Ctrl-C.",
            ),
            DeclareLaunchArgument(
                "compensate",
                default_value="true",
                description="If not, filter and controller act as if they were always on time.",
            ),
            # Declares the other arguments, and starts sim_node and rviz.
            IncludeLaunchDescription(
                str(share / "launch" / "include" / "simulator.launch.py"),
                launch_arguments=[("rviz_config", str(share / "config" / "jitter.rviz"))],
            ),
            OpaqueFunction(function=start_filter_and_controller),
        ]
    )
