"""Speed benchmarks. Each ratio's two sides are timed in turn, in one run."""

from dose_env.experiments.speed._parts import OPTIONAL_PARTS, PARTS
from dose_env.experiments.speed._processor import processor_name, vector_bits
