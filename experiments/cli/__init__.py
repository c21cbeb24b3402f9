"""The `dose-env` command: a file for each subcommand, and the flags and output that they share."""

from dose_env.experiments.cli._app import app, main

__all__ = ["app", "main"]
