"""Runs in a process of their own, so that the page stays alive and Cancel is immediate."""

import hashlib
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dose_env
from dose_env.experiments.studies import SUMMARY_CSV, Folder

_MAIN = "from dose_env.experiments.cli import main; raise SystemExit(main())"
_KEEPER = Path(__file__).with_name("_keeper.py")
_MAX_LISTED = 50


class Job:
    """`dose-env run` on a study file. Equal settings share a folder, so a cancelled run goes on."""

    def __init__(self, study_file: str, runs: Path, workers: int) -> None:
        digest = hashlib.sha256((dose_env.__version__ + study_file).encode()).hexdigest()
        self.folder = runs / f"lab-{digest[:8]}"
        scratch = tempfile.mkdtemp(prefix="dose-env-")
        study = Path(scratch, "study.toml")
        study.write_text(study_file, encoding="utf-8")
        flags = "--out", str(self.folder), "--workers", str(workers)
        run = sys.executable, "-P", "-X", "utf8", "-c", _MAIN, "run", str(study), *flags
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # In a session of its own, the keeper outlives a signal to the lab's whole group.
        self._keeper = subprocess.Popen(
            [sys.executable, "-I", str(_KEEPER), scratch, *run],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            start_new_session=True,
        )

    @property
    def running(self) -> bool:
        return self._keeper.poll() is None

    def progress(self) -> tuple[int, int] | None:
        """The trials that are done, and all of them. Nothing while the run is being prepared."""
        with suppress(ValueError):
            folder = Folder.open(self.folder)
            return folder.trials_done(), folder.study.cells * folder.study.trials
        return None

    def error(self) -> str | None:
        """Why a run that has ended failed, if it did."""
        if not self._keeper.returncode:
            return None
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").splitlines()
        return lines[-1].removeprefix("dose-env: ") if lines else "the run's process was killed"

    def close(self) -> None:
        """End the run, if it is still going. It may be closed again."""
        assert self._keeper.stdin is not None
        self._keeper.stdin.close()
        self._keeper.wait()
        self._log.close()


def saved_runs(runs: Path) -> dict[str, str]:
    """The finished studies in a folder, newest first: each one's path, and a line about it."""
    found = {path.parent: path.stat().st_mtime for path in runs.glob(f"*/{SUMMARY_CSV}")}
    listed = {}
    for path in sorted(found, key=lambda path: -found[path])[:_MAX_LISTED]:
        with suppress(ValueError):
            study = Folder.open(path).study
            when = time.strftime("%d %b %H:%M", time.localtime(found[path]))
            about = "; ".join(map(", ".join, (study.scenarios, study.models, study.policies)))
            listed[str(path)] = f"{when}  {path.name}: {about[:80]}"
    return listed
