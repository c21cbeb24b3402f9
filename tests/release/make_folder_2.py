"""`python -m tests.release.make_folder_2 FOLDER` runs the study that `stored/folder-2` holds.

It grew once, and has a policy that goes by its content. The stored copy is never made again.
"""

import sys
from pathlib import Path

import dose_env
from dose_env.experiments import run_study

if __name__ == "__main__":
    dose_env.__version__ = "0.2.0.dev0"  # no release, so that none adds to it
    folder, study = Path(sys.argv[1]), {"seed": 7, "protocols": {"patients": 6}}
    run_study(study | {"trials": 1, "policies": ["ppo"]}, folder)
    run_study(study | {"trials": 2, "policies": ["ewoc", "ppo"]}, folder)
    (folder / ".lock").unlink(missing_ok=True)
