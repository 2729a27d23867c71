# An unstable plant, controlled twice a second. Every third wake-up comes 0.25 s late.
sim_node:
  ros__parameters:
    format_version: 1
    model: linear
    states: [x1, x2]
    inputs: [u]
    A: "0 1; -1 1"
    B: "0; 1"
    initial_state: [1.0, 0.0]
    frequency: 2.0
    timer:
      delays: [0.0, 0.0, 0.25]
    sensors:
      encoder:
        topic: measurement
        states: [x1]
    cost: {Q: 1.0, R: 1.0}
    marker_size: 1.0
    wait_for_command: true
    participants: [fusion_node, lqg_node]

fusion_node:
  ros__parameters:
    format_version: 1
    states: [x1, x2]
    inputs: [u]
    A: "0 1; -1 1"
    B: "0; 1"
    W: 1.0
    initial_covariance: 1.0
    marker_size: 1.0
    sensors:
      encoder:
        topic: measurement
        type: sensor_msgs/msg/JointState
        states: [x1]
        R: 1.0
        rate: 2.0

lqg_node:
  ros__parameters:
    format_version: 1
    states: [x1, x2]
    inputs: [u]
    A: "0 1; -1 1"
    B: "0; 1"
    Q: 1.0
    R: 1.0
    frequency: 2.0
