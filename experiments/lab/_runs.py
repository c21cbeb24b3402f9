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
_MAX_LISTED = 50


class Job:
    """`dose-env run` on a study file. Equal settings share a folder, so a cancelled run goes on."""

    def __init__(self, study_file: str, runs: Path, workers: int) -> None:
        digest = hashlib.sha256((dose_env.__version__ + study_file).encode()).hexdigest()
        self.folder = runs / f"lab-{digest[:8]}"
        self._scratch = tempfile.TemporaryDirectory()
        study, self._log = (Path(self._scratch.name, name) for name in ("study.toml", "errors"))
        study.write_text(study_file, encoding="utf-8")
        flags = "--out", str(self.folder), "--workers", str(workers)
        with self._log.open("wb") as log:
            command = [sys.executable, "-P", "-X", "utf8", "-c", _MAIN, "run", str(study), *flags]
            self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def progress(self) -> tuple[int, int] | None:
        """The trials that are done, and all of them. Nothing while the run is being prepared."""
        with suppress(ValueError):
            folder = Folder.open(self.folder)
            return folder.trials_done(), folder.study.cells * folder.study.trials
        return None

    def error(self) -> str | None:
        """Why a run that has ended failed, if it did."""
        if not self._process.returncode:
            return None
        lines = self._log.read_text(encoding="utf-8", errors="replace").splitlines()
        return lines[-1].removeprefix("dose-env: ") if lines else "the run's process was killed"

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()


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
