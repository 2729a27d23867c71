from harness import launch_service_description, ros

__all__ = ["launch_service_description", "ros"]
