"""The designs that clinics use, as baselines."""

from dose_env.policies._base import NamedPolicy

CLASSICAL: tuple[type[NamedPolicy], ...] = ()
