# A target for the tracker of tracker.yaml. Two undamped springs draw a figure of eight,
# 20 by 10 m in 20 s, which the tracker's constant-velocity model knows nothing of.
sim_node:
  ros__parameters:
    format_version: 1
    model: linear
    states: ["x", "y", "vx", "vy"]
    A: ["0 0 1 0",
        "0 0 0 1",
        "-0.0987 0 0 0",
        "0 -0.3948 0 0"]
    initial_state: [0.0, 0.0, 3.14, 3.14]
    frequency: 50.0
    marker_size: 1.5
    participants: [fusion_node]
    sensors:
      beacon:
        type: geometry_msgs/msg/PointStamped
        fields: [point.x, point.y]
        states: ["x", "y"]
        R: 1.0
        rate: 2.0
        latency: 0.3
      camera:
        type: geometry_msgs/msg/PoseStamped
        fields: [pose.position.x, pose.position.y]
        states: ["x", "y"]
        R: 0.09
        rate: 10.0
        latency: 0.05
      doppler:
        type: geometry_msgs/msg/TwistStamped
        fields: [twist.linear.x, twist.linear.y]
        states: ["vx", "vy"]
        R: 0.04
        rate: 30.0
