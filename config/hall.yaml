# A rover drives from a yard with RTK into a hall with SLAM, and back. See docs/indoors-outdoors.md.
ekf_node:
  ros__parameters:
    format_version: 1
    platform: wheeled
    datum: [50.0, 15.0, 200.0]
    initial_yaw: 0.0                 # a parked robot cannot find its heading
    default_sensors: true            # IMU, GPS and wheels, beside the one below
    sensors:
      gps_velocity: {enabled: false}
      slam: {topic: slam/pose, type: PoseWithCovarianceStamped}

lqg_node:
  ros__parameters:
    format_version: 1
    model: differential_drive
    frequency: 25.0
    input_max: [0.5, 1.5]
    input_rate_max: [1.0, 4.0]
    actuator_delay: 0.05
    path: {position_tolerance: 0.1}
    estimate: {type: Odometry, topic: odometry/filtered}
    watch: {imu_topic: imu/data, wheels_topic: wheel/odom}
    reference: {type: Path, topic: plan, goal_topic: goal_pose}
    twist: {topic: cmd_vel, type: auto}

sim_node:
  ros__parameters:
    format_version: 1
    model: differential_drive
    model_parameters: {lag: 0.25}
    frequency: 50.0
    datum: [50.0, 15.0, 200.0]
    hall: [5.0, 12.0, -2.5, 2.5]
    rover: {tour: true, delay: 0.08, track_scale: 1.05, slip: 0.05, slips: [20.0, 10.0]}
    wheels: {noise: 0.01}
    gps: {noise: 0.02}
    slam: {rate: 5.0, origin: [8.0, -3.0, 2.0], reach: 4.5}   # the filter is not told this origin
    participants: [ekf_node, lqg_node]
    estimate: {type: Odometry, frame: map}
