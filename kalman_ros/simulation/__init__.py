"""Plants and their imperfect sensors, with no ROS imports."""
