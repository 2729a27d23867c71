# The car of car.yaml. First its GPS lies, then its wheels, and the filter names each.
sim_node:
  ros__parameters:
    format_version: 1
    model: bicycle
    frequency: 50.0
    car:
      driver: command
    lies:
      gps: [23.0, 6.0, -20.0]     # from 23 s, for 6 s, the fixes are 20 m too far south
      wheels: [42.0, 10.0, 0.0]   # from 42 s, for 10 s, the wheels read no speed
    wait_for_command: true
    participants: [ekf_node, lqg_node]
    datum: [50.0, 15.0, 200.0]
    estimate: {type: Odometry, frame: map}
    marker_size: 4.0

ekf_node:
  ros__parameters:
    format_version: 1
    datum: [50.0, 15.0, 200.0]  # the figure is drawn round this point
    initial_yaw: 0.785398       # a parked car cannot find its heading
    marker_size: 4.0            # m: the body that rviz shows
    sensors:
      gps_velocity: {enabled: false}

lqg_node:
  ros__parameters:
    format_version: 1
    model: bicycle
    linearise_at: reference
    trigger: estimate
    Q: [1.0, 1.0, 1.0, 1.0]     # x, y, yaw, speed
    R: [1.0, 100.0]             # acceleration, steering
    max_error: [5.0, 5.0, 3.2, 10.0]
    input_min: [-6.0, -0.6]
    input_max: [3.0, 0.6]
    safe_command: [-4.0, 0.0]   # brake, wheels straight
    estimate: {type: Odometry, frame: map, timeout: 0.5}
    reference:
      required: true
      timeout: 0.5
      tolerance: [1.5, 1.5, 0.3, 0.5]  # smaller errors are the noise of the GPS
