# A robot of 1.7 kg that balances on two wheels. docs/identify.md finds the values for your own.
ekf_node:
  ros__parameters:
    format_version: 1
    model: balancer
    model_parameters:
      wheel_mass: 0.1       # kg. Measure these three
      wheel_radius: 0.05    # m
      track: 0.2            # m
      body_mass: 1.5        # kg. Guess the rest
      height: 0.1           # m from the axle to the body's centre of mass
      inertia: 0.01         # kg m^2
      yaw_inertia: 0.008    # kg m^2
      friction: 0.002       # N m s/rad
      imu_height: 0.05      # m
    initial_covariance: 0.01
    frequency: 100.0
    sensors:
      imu:                  # with x forward and z up
        topic: imu/data
        type: sensor_msgs/msg/Imu
        function: imu
        fields: [angular_velocity.y, angular_velocity.z, linear_acceleration.x, linear_acceleration.z]
        R: [1.0e-4, 1.0e-4, 4.0, 4.0]  # the accelerometer also feels tyres, hands and the floor
        rate: 100.0
        gate: 0.0           # after a shove the surprising samples are the true ones
      encoders:
        topic: joint_states
        type: sensor_msgs/msg/JointState
        function: encoders
        fields: ["velocity[left_wheel]", "velocity[right_wheel]"]
        R: 0.04
        rate: 100.0
        gate: 0.0

lqg_node:
  ros__parameters:
    format_version: 1
    model: balancer
    model_parameters:       # the same again
      wheel_mass: 0.1
      wheel_radius: 0.05
      track: 0.2
      body_mass: 1.5
      height: 0.1
      inertia: 0.01
      yaw_inertia: 0.008
      friction: 0.002
      imu_height: 0.05
    frequency: 100.0
    trigger: estimate
    Q: [4.0, 10.0, 0.1, 0.5]    # speed, tilt, tilt_rate, yaw_rate
    R: 100.0
    integral: {states: [speed, yaw_rate], weight: [4.0, 0.5]}  # holds its place and its heading
    input_max: 0.5              # N m
    state_limits:
      states: [tilt]
      max: 0.6                  # rad: beyond this it has fallen, and the motors are cut
      arm_within: 0.1           # rad: they start once it has been held this upright for 0.5 s
    # For a ros2_control forward controller whose joints are the left and the right wheel:
    # array: {topic: effort_controller/commands}
    # For a joystick:
    # reference:
    #   type: geometry_msgs/msg/Twist
    #   topic: cmd_vel
    #   fields: [linear.x, angular.z]
    #   states: [speed, yaw_rate]

# Only for `demo balancer` and balancer.launch.py.
sim_node:
  ros__parameters:
    format_version: 1
    model: balancer
    W: [1.0e-3, 0.0, 0.01, 0.01]
    initial_state: [0.0, 0.05, 0.0, 0.0]
    held_for: 0.7           # s, until lqg_node has armed itself
    frequency: 100.0
    sensors:
      imu:
        topic: imu/data
        type: sensor_msgs/msg/Imu
        frame: base_link
        function: imu
        fields: [angular_velocity.y, angular_velocity.z, linear_acceleration.x, linear_acceleration.z]
        R: [1.0e-4, 1.0e-4, 0.25, 0.25]
      encoders:
        topic: joint_states
        function: encoders
        fields: ["velocity[left_wheel]", "velocity[right_wheel]"]
        R: 0.04
    push: {state: tilt_rate, times: [5.0], size: 1.5}  # rad/s
    wait_for_command: true
    participants: [ekf_node, lqg_node]
