# A constant-velocity tracker in the plane, with three sensors at different rates.
# `kalman_ros check config/tracker.yaml` shows the accuracy to expect.
fusion_node:
  ros__parameters:
    format_version: 1
    states: ["x", "y", "vx", "vy"]  # rcl would read a bare y as true
    A: ["0 0 1 0",
        "0 0 0 1",
        "0 0 0 0",
        "0 0 0 0"]
    # An unknown acceleration drives the velocity, whose variance grows by W every second.
    F: ["0 0",
        "0 0",
        "1 0",
        "0 1"]
    W: 0.5

    sensors:
      beacon:  # coarse and slow
        topic: beacon
        type: geometry_msgs/msg/PointStamped
        fields: [point.x, point.y]
        states: ["x", "y"]
        R: 1.0
        rate: 2.0
      camera:
        topic: camera
        type: geometry_msgs/msg/PoseStamped
        fields: [pose.position.x, pose.position.y]
        H: ["1 0 0 0",
            "0 1 0 0"]
        R: [0.09, 0.09]
        rate: 10.0
      doppler:
        topic: doppler
        type: geometry_msgs/msg/TwistStamped
        fields: [twist.linear.x, twist.linear.y]
        states: ["vx", "vy"]
        R: 0.04
        rate: 30.0
        gate: 5.0
