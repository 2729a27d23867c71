"""All that a finished replay found. The command and the report both list exactly this."""

from collections.abc import Iterator

from kalman_ros.offline.replay._baseline import RawScore
from kalman_ros.offline.replay._replay import Player
from kalman_ros.offline.replay._scoring import Score
from kalman_ros.pipeline import NOTE, WARNING, Finding

# Share of errors inside the 95 % bound. Errors that last for seconds make it stray by chance.
_OVERCONFIDENT = 0.8
_SIGNIFICANT = 3.0  # standard deviations from which a learnt value is worth a word
# What a learnt value is when nothing is off, the least difference that matters, and the advice.
_WORTH_SETTING = {
    "delay": (0.0, 0.02, "its stamps are {value:+.2f} s off the IMU's (+ is late)"),
    "scale": (1.0, 0.005, "the true speed is {value:.3f} times what it reports"),
}


def all_findings(player: Player, score: Score | None, raw: RawScore | None = None) -> list[Finding]:
    """Return the filter's findings and those of the score and the calibration, worst first."""
    found = [*player.findings, *(_from_score(score) if score else ()), *_from_calibration(player)]
    if raw and round(raw.filtered_rms, 3) > round(raw.rms, 3):
        text = (
            f"the estimate is further from the reference than {raw.label} alone "
            f"({raw.filtered_rms:.3f} m against {raw.rms:.3f} m). Unless the reference was made "
            "from that sensor, check the other sensors' frames and stamps, and run tune"
        )
        found.append(Finding(WARNING, "", "worse_than_raw", text))
    return sorted(found, key=lambda finding: -finding.level)


def _from_score(score: Score) -> Iterator[Finding]:
    for code, share, what in (
        ("overconfident", score.inside_95, "errors lie inside the 95 % ellipse"),
        ("overconfident_yaw", score.yaw_inside_95, "yaw errors lie inside the 95 % bound"),
    ):
        if share < _OVERCONFIDENT:
            text = (
                f"only {100.0 * share:.0f} % of the {what}. Either the reference is no better "
                "than the estimate, or the noise is understated: run tune"
            )
            yield Finding(WARNING, "", code, text)


def _from_calibration(player: Player) -> Iterator[Finding]:
    for name, (value, deviation) in player.pipeline.calibration().items():
        sensor, _, kind = name.removeprefix("sensors.").rpartition(".")
        if kind in _WORTH_SETTING:
            neutral, least, advice = _WORTH_SETTING[kind]
            if deviation > 0.0 and abs(value - neutral) > max(least, _SIGNIFICANT * deviation):
                text = f"{advice.format(value=value)}. The filter learnt that; tune can set it"
                yield Finding(NOTE, sensor, kind, text)
