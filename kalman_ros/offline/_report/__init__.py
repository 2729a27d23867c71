"""``replay --report``: one page with a verdict and plots, which needs no network."""
