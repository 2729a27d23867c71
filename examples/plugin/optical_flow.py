"""A sensor of your own: a camera that looks down at the floor, such as a PMW3901.

Its driver publishes the flow in rad/s as a TwistStamped. To fuse it, add to ekf_node's parameters:

    default_sensors: true
    sensors:
      flow:
        topic: flow
        type: geometry_msgs/msg/TwistStamped
        plugin: examples/plugin/optical_flow.py:OpticalFlow
"""

from kalman_ros.inertial import Sensor, State


class OpticalFlow(Sensor):
    """The floor passes at the speed over the height. Roll and pitch sweep the view too."""

    height = State(start=0.1, deviation=0.03)  # m
    noise = 0.1  # rad/s

    def read(self, message):
        """Return the flow along the camera's x and y."""
        return message.twist.angular.x, message.twist.angular.y

    def predict(self, robot, message):
        """Return the flow that this motion would cause."""
        (vx, vy, _), (roll_rate, pitch_rate, _) = robot.velocity, robot.rate
        return vx / self.height - pitch_rate, vy / self.height + roll_rate
