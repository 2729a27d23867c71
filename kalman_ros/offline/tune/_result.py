"""What tuning found, and the parameter file that says so."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kalman_ros.config import format_parameters
from kalman_ros.offline.tune._check import Comparison


@dataclass
class Tuning:
    """The outcome of `tune`."""

    fitted_span: tuple[float, float]
    checked_span: tuple[float, float]
    origin: float = 0.0
    """The start of the bag, on the clock of those spans."""
    kept: dict[str, Any] = field(default_factory=dict)
    """The new values that were better on the checked part, by dotted name."""
    found: dict[str, Any] = field(default_factory=dict)
    """The best estimate of each value that the recording reveals, kept or not."""
    remarks: dict[str, str] = field(default_factory=dict)
    """For any of those: its unit, its uncertainty, or where it comes from."""
    unrevealed: dict[str, str] = field(default_factory=dict)
    """What this recording cannot show, each with the reason."""
    not_lowered: dict[str, Any] = field(default_factory=dict)
    """The noises that were measured below the config's, where it is not safe to follow."""
    overall: Comparison | None = None
    """All that was kept, against the starting values."""
    deviations: dict[str, float] = field(default_factory=dict)
    """Of each constant that was found."""
    warnings: list[str] = field(default_factory=list)

    def describe_spans(self) -> str:
        """Return which part of the bag served for what."""
        spans = np.array([self.fitted_span, self.checked_span]) - self.origin
        fitted, checked = (f"{max(start, 0.0):.0f} to {end:.0f}" for start, end in spans)
        return f"Fitted on seconds {fitted} of the bag, and checked on {checked}."

    def summary(self) -> list[str]:
        """Return paragraphs on the method, the result, and what was left alone."""
        lines = [self.describe_spans()]
        if self.overall is None:
            lines[0] += " No new value was clearly better there."
        else:
            old, new = self.overall.gap_errors
            lines[0] += f" There the log-likelihood changed by {self.overall.gain:+.1f}"
            gaps = f", and the error after a GPS gap went from {old:.2f} to {new:.2f} m RMS"
            lines[0] += (gaps if math.isfinite(old) else "") + "."
        lines += [f"warning: {text}" for text in self.warnings]
        if passed := [name for name in self.found if name not in self.kept]:
            lines.append("Measured, but not set, as it did not prove clearly better there:")
            lines += [f"- {self.describe(name)}" for name in passed]
        lines += self.describe_not_lowered()
        if self.unrevealed:
            lines.append("This recording cannot reveal:")
            lines += [f"- {subject}: {reason}" for subject, reason in self.unrevealed.items()]
        return lines

    def describe_not_lowered(self) -> list[str]:
        """Return a heading and a line for each of `not_lowered`, or nothing."""
        heading = (
            "Measured, but not lowered, since this plant is unstable and its filter must also "
            "follow shoves and falls:"
        )
        lines = [f"- {name}: {value}" for name, value in self.not_lowered.items()]
        return [heading, *lines] if lines else []

    def describe(self, name: str) -> str:
        """Return a found value with its remark."""
        remark = f" ({self.remarks[name]})" if name in self.remarks else ""
        return f"{name}: {self.kept.get(name, self.found.get(name))}{remark}"

    def parameter_file(self, node: str, values: dict[str, Any], header: list[str]) -> str:
        """Return the file for these starting values, with the kept ones in their place."""
        comments = {n: t for n, t in self.remarks.items() if n in self.kept or n not in self.found}
        merged = sorted((values | self.kept).items(), key=lambda item: "." in item[0])
        return format_parameters(node, dict(merged), comments, [*header, *self.summary()])


def rounded(value: Any, digits: int = 3) -> Any:
    """Return a number, or nested lists of them, with no more digits than a fit can support."""
    return np.vectorize(lambda number: float(f"{number:.{digits}g}"))(value).tolist()
