"""What our nodes and replay need of a pipeline, beyond its released interface."""

from kalman_ros.pipeline._intake import FLOOD
from kalman_ros.pipeline._pipeline import OnSettled, Pipeline
from kalman_ros.pipeline._results import WARNING, Finding

_BUSY = "the machine was too busy"


class Host:
    """The one way in to a pipeline's internals from outside this package."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.entries = pipeline._entries
        self.draft, self.batch = pipeline._draft, pipeline._batch

    @property
    def follows_joints(self) -> bool:
        """Whether a sensor sits on a joint, so that every transform on ``/tf`` counts."""
        return self._pipeline._joints.in_use

    def shed(self, name: str, count: int, flood: bool) -> None:
        """Count messages that were dropped unread, so as to keep the outputs on time."""
        pipeline, status = self._pipeline, self._pipeline.statuses[name]
        status.received += count
        pipeline._skip(name, FLOOD if flood else _BUSY, count)
        if not flood:
            text = (
                f"the node fell behind, and dropped messages on {status.topic} to catch up: lower "
                "that rate, or free a core"
            )
            pipeline.report(Finding(WARNING, name, "busy", text), pipeline._now)

    def watch(self, watcher: OnSettled, wanted: bool) -> None:
        """Start or stop telling ``watcher`` the first outcome of each sensor's measurements."""
        others = [other for other in self._pipeline._watchers if other != watcher]
        self._pipeline._watchers = [*others, watcher] if wanted else others
