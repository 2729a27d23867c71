"""A run's figures, in words."""

from collections.abc import Collection

import numpy as np

from kalman_ros.common import Array
from kalman_ros.simulation._log import Columns


def names_in(columns: Columns, kind: str) -> list[str]:
    """Return the states (``true``, ``est``) or the inputs (``u``) that have a column."""
    return [name[len(kind) + 1 :] for name in columns if name.startswith(f"{kind}_")]


def distance(columns: Columns, kind: str) -> Array:
    """Return how far the estimate (``est``) or the reference (``ref``) is from the truth."""
    east, north = (columns[f"{kind}_{axis}"] - columns[f"true_{axis}"] for axis in "xy")
    return np.hypot(east, north)


def summarise(columns: Columns, angles: Collection[str] = ()) -> list[str]:
    """Return a line for each figure that the run has."""
    if not len(columns["t"]):
        return ["The run ended before it had anything to report."]
    figures = {}
    if "gps_error" in columns:
        figures["GPS error"] = f"{_rms(columns['gps_error']):.3f} m RMS"
    estimated = names_in(columns, "est")
    if {"x", "y"} <= set(estimated):
        figures["Estimate error"] = f"{_rms(distance(columns, 'est')):.3f} m RMS"
        estimated = [name for name in estimated if name not in ("x", "y")]
    if "goal" in columns:
        figures |= _tour_figures(columns)
    elif "ref_x" in columns:
        figures["Tracking error"] = f"{_rms(distance(columns, 'ref')):.3f} m RMS"
    for name in estimated:
        error, unit = columns[f"est_{name}"] - columns[f"true_{name}"], ""
        if name in angles:
            error, unit = np.angle(np.exp(1j * error)), " rad"
        figures[f"Error of {name}"] = f"{_rms(error):.3f}{unit} RMS"
    for name in {"theta", "tilt"} & set(names_in(columns, "true")):
        figures[f"Largest {name}"] = f"{np.abs(columns[f'true_{name}']).max():.3f} rad"
    if "cost" in columns:
        figures["Cost"] = f"{columns['cost'][-1]:.3f}"
    width = max(map(len, figures), default=0) + 1
    return [f"{label + ':':<{width}} {text}" for label, text in figures.items()]


def _tour_figures(columns: Columns) -> dict[str, str]:
    """Judge the controller by the estimate, which is all that it has."""
    kind, goals = "est" if "est_x" in columns else "true", columns["goal"]
    misses = np.hypot(*(columns[f"{kind}_{axis}"] - columns[f"ref_{axis}"] for axis in "xy"))
    figures = {"Distance from the path": f"{misses[goals == 0].max(initial=0.0):.3f} m at most"}
    last_rows = np.diff(goals, append=-1) != 0
    for goal in np.unique(goals[goals > 0]):
        # Of several laps the last may have been cut short, so the first is shown.
        miss = misses[last_rows & (goals == goal)][0]
        figures[f"Distance from goal {goal:.0f}"] = f"{miss:.3f} m in the end"
    return figures


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
