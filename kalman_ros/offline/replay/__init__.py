"""Run a filter over a recording, score it against a reference, and write the result."""

from kalman_ros.offline.replay._baseline import Baseline, RawScore
from kalman_ros.offline.replay._findings import all_findings
from kalman_ros.offline.replay._outputs import open_output
from kalman_ros.offline.replay._reference import read_reference
from kalman_ros.offline.replay._replay import Player, Transform, satellite_sensors
from kalman_ros.offline.replay._scoring import INSIDE_95, Gaps, Reference, Score, Scorer, east_north
from kalman_ros.offline.replay._summary import (
    LEVELS,
    describe_finding,
    describe_raw,
    describe_score,
    describe_value,
    printable,
    unit_of,
)
from kalman_ros.offline.replay._track import Sink, Track, column_name
