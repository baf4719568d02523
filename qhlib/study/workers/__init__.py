"""Where the work on each day runs, and where its results are kept."""
