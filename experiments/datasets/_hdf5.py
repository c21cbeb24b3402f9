"""A log's trials as the episodes of Minari's HDF5 file.

Minari's own writer makes every array extensible, which for such short episodes takes several times
the time and the space.
"""

from pathlib import Path

import numpy as np

from dose_env.support import progress


def write_episodes(path: Path, log: dict[str, np.ndarray], *, masked: bool) -> None:
    import h5py
    from h5py import h5a, h5d, h5g, h5s, h5t

    by_step = {name: log[name] for name in ("actions", "rewards", "terminations")}
    by_step["truncations"] = np.zeros_like(log["terminations"])
    # These begin at the reset, which follows no action.
    by_state = {
        "observations": log["observations"],
        "infos/propensity": np.insert(log["propensities"], 0, 1.0, axis=1),
        "infos/cost": np.insert(log["costs"], 0, 0.0, axis=1),
        **({"infos/action_mask": log["action_masks"]} if masked else {}),
    }
    columns = [
        (name.encode(), array, h5t.py_create(array.dtype, logical=True), name in by_state)
        for name, array in (by_step | by_state).items()
    ]
    lengths, scalar = log["mask"].sum(axis=1), h5s.create(h5s.SCALAR)
    with (
        h5py.File(path, "w", track_order=True) as file,
        progress("Writing trials", len(lengths)) as advance,
    ):
        for trial, (steps, seed) in enumerate(zip(lengths, log["seeds"], strict=True)):
            group = h5g.create(file.id, b"episode_%d" % trial)
            h5g.create(group, b"infos")
            for name, value in (b"id", trial), (b"seed", seed), (b"total_steps", steps):
                h5a.create(group, name, h5t.STD_I64LE, scalar).write(np.array(value, np.int64))
            for name, array, kind, more in columns:
                values = array[trial, : steps + more]
                stored = h5d.create(group, name, kind, h5s.create_simple(values.shape))
                stored.write(h5s.ALL, h5s.ALL, values, kind)
            advance(1)
