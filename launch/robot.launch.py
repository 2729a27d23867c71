"""Run the filter on a real robot. Copy this file into your own package as a start.

ros2 launch kalman_ros robot.launch.py imu_topic:=/imu fix_topic:=/fix
ros2 launch kalman_ros robot.launch.py config:=robot.yaml rviz:=true
"""

from pathlib import Path

from ament_index_python import packages
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kalman_ros.config import load_settings

# The topic that each argument remaps.
TOPICS = {
    "imu_topic": "imu/data",
    "fix_topic": "gps/fix",
    "gps_velocity_topic": "gps/vel",
    "wheels_topic": "wheel/odom",
    "output_topic": "odometry/filtered",
    "tf_topic": "/tf",
    "tf_static_topic": "/tf_static",
}


def start_nodes(context):
    """Return the filter that the config describes, and perhaps rviz."""
    given = context.launch_configurations
    shipped = packages.get_package_share_path("kalman_ros") / "config"
    config = Path(given["config"] or shipped / "robot.yaml").expanduser().absolute()
    name, namespace = given["name"] or None, given["namespace"].strip("/")
    remappings = [(topic, given[key]) for key, topic in TOPICS.items() if given[key] != topic]
    clock = {}
    if given["use_sim_time"]:
        clock["use_sim_time"] = IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)

    # A mistake in the file stops the launch here. The node repeats any warning.
    settings = load_settings(
        None, config, name=name, namespace=namespace and f"/{namespace}", warn=lambda _: None
    )
    estimator = Node(
        package="kalman_ros",
        executable="fusion_node" if settings.model == "linear" else "ekf_node",
        name=name,
        exec_name=name,
        namespace=namespace or None,
        # Unlike a file in this list, config_file may hold nested lists and any node's name.
        parameters=[{"config_file": ParameterValue(str(config), value_type=str), **clock}],
        remappings=remappings,
        output="screen",
        on_exit=Shutdown(),
    )
    if not IfCondition(LaunchConfiguration("rviz")).evaluate(context):
        return [estimator]
    if "rviz2" not in packages.get_packages_with_prefixes():
        missing = "rviz2 is not installed, so it is left out: install it, or rviz:=false"
        return [estimator, LogInfo(msg=missing)]
    # Whether anything will publish map cannot be known yet, but odom is always there.
    fixed_frame = given["rviz_frame"] or settings.odom_frame
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(shipped / "robot.rviz"), "-f", fixed_frame],
        parameters=[{"use_sim_time": False, **clock}],
        remappings=remappings,
        output="screen",
    )
    return [estimator, rviz]


def generate_launch_description():
    """Return the launch description."""
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                default_value="",
                description="A parameter file, ours or robot_localization's. Empty: robot.yaml.",
            ),
            DeclareLaunchArgument(
                "imu_topic", default_value="imu/data", description="The IMU's sensor_msgs/Imu."
            ),
            DeclareLaunchArgument(
                "fix_topic", default_value="gps/fix", description="The GPS's sensor_msgs/NavSatFix."
            ),
            DeclareLaunchArgument(
                "gps_velocity_topic",
                default_value="gps/vel",
                description="The GPS's velocity, east-north-up.",
            ),
            DeclareLaunchArgument(
                "wheels_topic", default_value="wheel/odom", description="The wheels' Odometry."
            ),
            DeclareLaunchArgument(
                "output_topic",
                default_value="odometry/filtered",
                description="Where the estimate goes.",
            ),
            DeclareLaunchArgument(
                "tf_topic",
                default_value="/tf",
                description="Set it to tf to give each namespace its own TF tree.",
            ),
            DeclareLaunchArgument(
                "tf_static_topic",
                default_value="/tf_static",
                description="Set it to tf_static along with tf_topic.",
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The robot's namespace."
            ),
            DeclareLaunchArgument(
                "name",
                default_value="",
                description="The node's name, which also picks its section of the file.",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="true or false. Empty: as the file says, or else false.",
            ),
            DeclareLaunchArgument(
                "rviz", default_value="false", description="Whether to start rviz."
            ),
            DeclareLaunchArgument(
                "rviz_frame",
                default_value="",
                description="rviz's fixed frame: map, with a GPS or AMCL. Empty: odom.",
            ),
            OpaqueFunction(function=start_nodes),
        ]
    )
