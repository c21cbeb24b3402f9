"""Studies: a grid of tasks and policies, run in chunks into a folder."""
