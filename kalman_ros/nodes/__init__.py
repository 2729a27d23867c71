"""The ROS nodes, and what launches them. Wiring only: nothing here is public."""
