"""How a parameter is declared, parsed and checked, and the settings that nodes share."""

from kalman_ros.parameters._declare import parameter
from kalman_ros.parameters._filter import (
    FilterSettings,
    SensorSettings,
    fields_in_use,
    lists_sensors,
)
from kalman_ros.parameters._limits import (
    FORMAT_VERSION,
    MAX_BYTES,
    MAX_DEPTH,
    MAX_KEYS,
    MAX_SECTIONS,
    MAX_STATES,
    MAX_VALUES,
)
from kalman_ros.parameters._lqg_estimate import EstimateSource
from kalman_ros.parameters._matrix import Matrix
from kalman_ros.parameters._model import ModelSettings, NoisyModelSettings, index_of, own_method
from kalman_ros.parameters._parse import (
    NEAR_MISS,
    correct,
    flatten,
    is_group,
    nearest,
    parameters_of,
    parse,
)
from kalman_ros.parameters._scalars import (
    Unquoted,
    as_bool,
    as_float,
    as_int,
    as_str,
    is_list,
    show,
)
from kalman_ros.parameters._state_sensor import (
    EACH,
    POSE_FIELDS,
    InputSettings,
    StateSensorSettings,
    complete_sensor,
    full_type,
)
