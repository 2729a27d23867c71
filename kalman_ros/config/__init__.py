"""Parameter files and the validated settings that they become."""

from kalman_ros.config._load import load_settings

__all__ = ["load_settings"]
