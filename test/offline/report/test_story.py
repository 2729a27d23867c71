"""From outcomes and findings to the report's episodes."""

from kalman_ros.estimation import FUSED, OUTSIDE_GATE, Outcome
from kalman_ros.offline.report._story import Story
from kalman_ros.pipeline import NOTE, WARNING, Finding


def episodes(rejected, findings=(), times=range(600)):
    """Tell of a GPS at 10 Hz. Each finding comes with the seconds at which it is current."""
    story = Story()
    for tick in times:
        outcome = Outcome(False, OUTSIDE_GATE) if tick in rejected else FUSED
        story.add_outcome(tick / 10, "gps", outcome)
        if tick % 10 == 0:
            story.add_findings(tick / 10, [f for f, when in findings if tick // 10 in when])
    return story.episodes()


def test_outliers_and_notes_are_no_episode():
    note = Finding(NOTE, "gps", "poor", "it is poor")
    assert episodes({5, 100, 101, 102}, [(note, range(60))]) == []


def test_the_outcomes_give_the_times_and_a_late_finding_gives_the_reason():
    jumped = Finding(WARNING, "gps", "position", "it jumped")
    other = Finding(WARNING, "wheels", "turns", "it is mirrored")
    found = episodes({*range(100, 201), *range(550, 600)}, [(jumped, [12, 13]), (other, [14, 16])])
    assert found == [
        (10.0, 20.0, "gps", 101, "it jumped"),
        (14.0, 16.0, "wheels", 0, "it is mirrored"),
        (55.0, 59.9, "gps", 50, OUTSIDE_GATE),
    ]


def test_an_episode_ends_where_the_clock_jumps_back():
    found = episodes(range(600), times=[*range(300, 321), *range(21)])
    assert [episode[:2] for episode in found] == [(0.0, 2.0), (30.0, 32.0)]
