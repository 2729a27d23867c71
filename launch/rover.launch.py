"""A differential-drive robot that goes where rviz's goal tool points. It avoids no obstacles."""

from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition, UnlessCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

BESIDE_NAV2 = {"actions": "follow_path", "reference.topic": "", "reference.goal_topic": ""}


def generate_launch_description():
    """Return the launch description."""
    share = get_package_share_path("kalman_ros")
    simulate = LaunchConfiguration("simulate")
    parameters = {
        "config_file": ParameterValue(LaunchConfiguration("config"), value_type=str),
        "lock_step": LaunchConfiguration("lock_step", default="false"),
    }
    namespace = LaunchConfiguration("namespace", default="")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                default_value=str(share / "config" / "rover.yaml"),
                description="The parameter file.",
            ),
            DeclareLaunchArgument(
                "simulate",
                default_value="true",
                description="If false, start only the filter and the controller, for a real robot.",
            ),
            DeclareLaunchArgument(
                "nav2",
                default_value="false",
                description="If true, stand in for Nav2's controller server: serve only "
                "follow_path, and leave goal_pose and plan to Nav2.",
            ),
            # Declares the other arguments, and starts sim_node and rviz.
            IncludeLaunchDescription(
                str(share / "launch" / "include" / "simulator.launch.py"),
                launch_arguments=[("rviz_config", str(share / "config" / "rover.rviz"))],
                condition=IfCondition(simulate),
            ),
            Node(
                package="kalman_ros",
                executable="ekf_node",
                namespace=namespace,
                parameters=[parameters],
                output="screen",
            ),
            *(
                Node(
                    package="kalman_ros",
                    executable="lqg_node",
                    namespace=namespace,
                    parameters=[parameters | changes],
                    output="screen",
                    condition=when(LaunchConfiguration("nav2")),
                )
                for when, changes in ((UnlessCondition, {}), (IfCondition, BESIDE_NAV2))
            ),
        ]
    )
