"""Work on recordings: bags, scoring, tuning and reports."""
