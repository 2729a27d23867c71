"""Put the report together as one HTML file. Every name is escaped as HTML or JSON."""

import html
import json
from collections.abc import Iterable, Sequence
from importlib import resources

import numpy as np

from kalman_ros import __version__
from kalman_ros.offline.replay import (
    LEVELS,
    Player,
    RawScore,
    Reference,
    Score,
    all_findings,
    describe_raw,
    describe_score,
    describe_value,
    printable,
    unit_of,
)
from kalman_ros.offline.report._log import Log
from kalman_ros.offline.report._plots import Plot, Plots, gaps_of
from kalman_ros.offline.report._story import Episode
from kalman_ros.pipeline import ERROR, NOTE, WARNING

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'"
_HELP = (
    "Drag to move a plot, and double-click to reset it. Zoom with + and \u2212, or with the wheel "
    "once you have clicked in it. Time plots move together. Click a legend to hide its series."
)
_INNOVATIONS = (
    "An innovation is a measurement minus its prediction, in standard deviations. Healthy ones "
    "scatter about zero between the dashed lines. Shading marks gaps in the rate, and in the "
    "innovations the times when the sensor was left out or doubted."
)


def render_page(
    title: str,
    player: Player,
    log: Log,
    reference: Reference | None,
    score: Score | None,
    raw: RawScore | None,
) -> str:
    """Return the page for a finished replay."""
    plots, kind = Plots(player, log), "Smoothed" if player.smooth else "Causal"
    body = [
        _tag("p", f"{kind} replay of {title}, by kalman_ros {__version__}", "source"),
        _verdict(player, log, score, raw),
        _tag("h2", "Sensors left out or doubted"),
        _story(plots.episodes, player.source.start),
        _tag("h2", "Estimate"),
        _tag("p", _HELP, "hint"),
    ]
    if plots.has_position:
        body += [_figures([plots.track(reference)]), _figures([plots.errors(score, raw)])]
    body += [_figures(plots.states()), _tag("h2", "Sensors"), _sensor_table(player, log)]
    body += [_tag("p", f"Not used: {t} ({why})", "hint") for t, why in player.unused.items()]
    body.append(_tag("p", _INNOVATIONS, "hint"))
    for name, topic in player.topics.items():
        body += [_tag("h3", f"{name}: {topic}"), _figures(plots.sensor(name))]
    if learnt := player.pipeline.calibration():
        rows = [
            (name, describe_value(value), describe_value(deviation, 2), unit_of(name))
            for name, (value, deviation) in learnt.items()
        ]
        table = _table(("Name", "At the end", "Standard deviation", "Unit"), rows)
        body += [_tag("h2", "Learnt calibration"), table, _figures(plots.calibration())]
    files = resources.files(__package__)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            _tag("title", f"Replay of {title}"),
            f"<style>\n{(files / 'page.css').read_text('utf-8')}</style>\n</head>\n<body>",
            *body,
            f"<script>\n{(files / 'page.js').read_text('utf-8')}</script>\n</body>\n</html>\n",
        ]
    )


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{html.escape(printable(text))}</{name}>"


def _verdict(player: Player, log: Log, score: Score | None, raw: RawScore | None) -> str:
    findings, start, items = all_findings(player, score, raw), player.source.start, []
    worst = findings[0].level if findings else NOTE
    count = sum(finding.level > NOTE for finding in findings)
    things = "one thing needs" if count == 1 else f"{count} things need"
    headline = {
        NOTE: "The filter ran well on this recording." if raw else "The filter found no fault.",
        WARNING: f"The filter ran, but {things} your attention.",
        ERROR: f"The estimate cannot be trusted throughout: {things} your attention.",
    }[worst]
    if worst == WARNING and any(finding.code == "worse_than_raw" for finding in findings):
        headline = f"The filter did worse than no filter: {things} your attention."
    for level, sensor, code, text in findings:
        seen = log.first_seen.get((sensor, code))
        when = "" if seen is None or level == NOTE else f" (first at {seen - start:.0f} s)"
        line = f"{sensor}: {text}" if sensor else text[:1].upper() + text[1:]
        badge = _tag("b", LEVELS[level], LEVELS[level])
        items.append(f"<li>{badge} {_tag('span', line.rstrip('.') + when + '.')}</li>")
    return "\n".join(
        [
            f'<section id="verdict" class="{LEVELS[worst]}">',
            _tag("h1", headline),
            *(_tag("p", fact) for fact in _facts(player, log, score, raw)),
            _tag("h2", "What to change"),
            f"<ul>{''.join(items)}</ul>" if items else _tag("p", "Nothing."),
            "</section>",
        ]
    )


def _story(episodes: Sequence[Episode], start: float) -> str:
    if not episodes:
        return _tag("p", "None, apart from any outliers and gaps in the table of sensors.")
    rows = [
        (
            episode.sensor,
            f"{episode.start - start:.1f} to {episode.end - start:.1f} s",
            f"{episode.left_out:,} in a row" if episode.left_out else "",
            episode.why[:1].upper() + episode.why[1:],
        )
        for episode in episodes
    ]
    return f'<div id="story">{_table(("Sensor", "When", "Not fused", "Why"), rows)}</div>'


def _facts(player: Player, log: Log, score: Score | None, raw: RawScore | None) -> list[str]:
    track, facts = log.track, describe_score(score, player.gaps is not None) if score else []
    if score:
        facts.insert(1, describe_raw(raw))
    if score is None and "cov_xy" in track.columns:
        spread = np.hypot(track["std_x"], track["std_y"])
        facts.append(
            f"The reported position uncertainty is typically {np.median(spread):.2g} m, and "
            f"{spread[-1]:.2g} m at the end. With no reference, that is not checked."
        )
    if "yaw" in track.columns and not player.smooth:
        unknown = track["t"][np.isnan(track["yaw"])] - player.source.start
        if np.isnan(track["yaw"][-1]):
            facts.append("The heading is unknown at the end: drive further, or set initial_yaw.")
        elif len(unknown):
            facts.append(f"The heading is known from {unknown[-1]:.0f} s on.")
    if player.is_inertial and log.map_since is None:
        facts.append("No global sensor was fused, so the pose is in odom and drifts with time.")
    return facts


def _sensor_table(player: Player, log: Log) -> str:
    rows, learnt = [], player.pipeline.calibration()
    given = player.settings.active_sensors()
    for name, topic in player.topics.items():
        stated = getattr(given.get(name), "delay", None)
        offset, _ = learnt.get(f"sensors.{name}.delay", (stated, 0.0))
        status, sensor = player.pipeline.statuses[name], log.sensors[name]
        _, rates, delays = sensor.timing.columns(3)
        delays, gaps = delays[np.isfinite(delays)], gaps_of(sensor)
        sending = len(rates) - sum(length for length, _ in gaps)  # one rate for each second
        rows.append(
            (
                name,
                topic,
                sensor.frame,
                f"{rates.sum() / sending:.3g} Hz" if sending >= 1.0 else "",
                f"{1e3 * np.median(delays):.0f} ms" if len(delays) else "",
                "" if offset is None else f"{round(1e3 * offset):+d} ms",
                f"{len(gaps)}, up to {max(gaps)[0]:.3g} s" if gaps else "none",
                f"{status.fused:,} of {status.received:,}",
                ", ".join(f"{count:,} {reason}" for reason, count in status.skipped.items()),
            )
        )
    timing = ("Rate", "Stamp to arrival", "Stamps late by", "Gaps")
    return _table(("Sensor", "Topic", "Frame", *timing, "Fused", "Not fused"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    for row in rows:  # On a narrow screen each cell gets a line, which starts with its column.
        cells = zip(header, map(printable, row), strict=True)
        lines.append("".join(f'<td data-column="{h}">{html.escape(c)}</td>' for h, c in cells))
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _figures(plots: Iterable[Plot]) -> str:
    # With every "<" spelt as an escape, no name can end the script element.
    texts = (json.dumps(plot, separators=(",", ":")).replace("<", "\\u003c") for plot in plots)
    figures = (f'<figure><script type="application/json">{t}</script></figure>' for t in texts)
    return f'<div class="plots">{"".join(figures)}</div>'
