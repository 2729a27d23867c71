# A differential-drive robot, from rviz's goal button to cmd_vel. It avoids no obstacles.
# Change the limits and the topic names; docs/rover.md has the rest.
ekf_node:
  ros__parameters:
    format_version: 1
    platform: wheeled
    publish_odom_tf: true            # false if the wheel driver publishes odom -> base_link
    sensors:
      imu: {topic: imu/data}
      wheels: {topic: wheel/odom}
      gps: {enabled: false}          # true outdoors, with fixes on gps/fix: see position_tolerance
      gps_velocity: {enabled: false}

lqg_node:
  ros__parameters:
    format_version: 1
    model: differential_drive
    frequency: 25.0
    input_max: [0.5, 1.5]            # m/s and rad/s on cmd_vel
    input_rate_max: [1.0, 4.0]       # m/s^2 and rad/s^2
    actuator_delay: 0.05             # s until the wheels start to answer; a guess will do
    path:
      position_tolerance: 0.05       # m from the goal; with GPS, about its error
    estimate:
      type: Odometry
      topic: odometry/filtered
    watch:                           # the same topics as above: they check the estimate
      imu_topic: imu/data
      wheels_topic: wheel/odom
    reference:
      type: Path
      topic: plan
      goal_topic: goal_pose
    actions: [navigate_to_pose, follow_path, follow_waypoints]
    twist:
      topic: cmd_vel
      type: auto                     # Twist or TwistStamped, as the subscriber wants

# Only for `demo rover` and rover.launch.py: a base with flaws that the nodes above are not told.
sim_node:
  ros__parameters:
    format_version: 1
    model: differential_drive
    model_parameters: {lag: 0.25}
    frequency: 50.0
    rover: {delay: 0.08, gains: [0.9, 1.1], pull: 0.1, track_scale: 1.05, slip: 0.01}
    wheels: {noise: 0.01}
    gps: {rate: 0.0}
    participants: [ekf_node, lqg_node]
    estimate: {type: Odometry}
