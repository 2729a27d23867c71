"""Parameter files and the validated settings that they become."""

from kalman_ros.config._load import (
    FILTER_NODES,
    NODES,
    convert_sections,
    find_section,
    load_node_settings,
    load_settings,
    naming,
    node_of,
    parse_assignment,
    read_sections,
    wants_sim_time,
)
from kalman_ros.config._sections import is_shared, node_name
from kalman_ros.config._write import (
    changed_values,
    format_parameters,
    format_sections,
    format_value,
)

__all__ = ["load_settings"]
