"""``tune``: fit parameters on one part of a bag, and check them on another."""
