"""Draw measured against predicted."""

from pathlib import Path

from matplotlib.figure import Figure

from kalman_ros.offline.identify._fit import Identification
from kalman_ros.offline.replay import printable

_MOST_FIELDS = 8
_LONGEST = 30.0  # s: in more, no single move can be made out


def draw(result: Identification, path: Path) -> None:
    """Write an image with a panel for each measured field."""
    forecasts = result.forecasts[:_MOST_FIELDS]
    count = max(len(forecasts), 1)
    figure = Figure(figsize=(11.0, 1.2 + 2.4 * count), constrained_layout=True)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for panel, (label, times, measured, guessed, found) in zip(panels, forecasts, strict=False):
        shown = times < times[0] + _LONGEST
        panel.plot(times[shown], measured[shown], ".", color="0.25", ms=3, label="measured")
        panel.plot(
            times[shown], found[shown], color="tab:blue", lw=1.2, label="identified", zorder=3
        )
        limits = panel.get_ylim()  # a bad guess may leave the picture
        panel.plot(times[shown], guessed[shown], color="tab:orange", lw=0.8, label="guessed")
        margin = 0.25 * (limits[1] - limits[0])
        panel.set_ylim(limits[0] - margin, limits[1] + margin)
        panel.set_ylabel(printable(label).replace("$", r"\$"))
        panel.grid(alpha=0.3)
    panels[0].set_title(
        f"Not seen by the fit: predicted from the commands alone, {result.horizon:g} s at a time"
    )
    if forecasts:
        panels[0].legend(loc="upper right", ncol=3)
    panels[-1].set_xlabel("seconds from the start of the bag")
    figure.savefig(path, dpi=100)
