"""The ideal observer: the posterior under the prior of the `"random"` scenario.

It is sampled by sequential Monte Carlo. Each family of shapes keeps a swarm of particles of its
own, with its own evidence, so that none dies out. `_swarm` takes a swarm through a cohort, by the
Metropolis moves of `_smooth` and `_segments`.

The scenario describes a shape relative to its MTD, which the data say little about until late. So
particles describe it on the dose axis, where the data pin it down, and the MTD follows from that.
Inside, doses are *spans*, which are shares of the range; responses are in thresholds; and a
*height* is a mean response over that at the MTD.
"""

from dose_env.models._ideal._belief import Ideal
