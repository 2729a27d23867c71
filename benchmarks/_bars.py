"""Judge figures by their bars. A known miss passes until it gets worse."""

# For each bar that is not met, the figure over the bar at which the benchmark fails all the same.
KNOWN: dict[str, float] = {}


def judge(ratios: dict[str, float]) -> int:
    """Print the bars that are missed, and return the exit status.

    Each figure is given over its bar, so that 1 or less meets it.
    """
    status = 0
    for name, ratio in ratios.items():
        if ratio <= 1.0:
            continue
        if ratio <= KNOWN.get(name, 1.0):
            print(f"Known miss: {name}, at {ratio:.2f} times its bar; {KNOWN[name]:g} would fail")
        else:
            print(f"Missed: {name}, at {ratio:.2f} times its bar")
            status = 1
    return status
