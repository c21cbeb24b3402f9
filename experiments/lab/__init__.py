"""The lab: a local web app over the study runner and the plots. It is built on Shiny."""

from dose_env.experiments.lab._serve import serve
