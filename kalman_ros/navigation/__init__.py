"""The inertial filter: which sensor to believe, when, and how much."""
