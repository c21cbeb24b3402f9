import json
import re
import shlex
from pathlib import Path

import pytest

from dose_env.experiments.cli import main

CASES = Path(__file__).with_name("cases")


class Command:
    """`dose-env recommend`, on a file of `cases/` or on rows given here with `/` between them."""

    def __init__(self, capsys, folder):
        self._capsys, self._folder = capsys, folder

    def __call__(self, source, flags=""):
        """The JSON. The text for the same run must fit the screen, and show no certainty."""
        text = self.text(source, flags)
        report = json.loads(self._run(source, f"{flags} --json", 0).out)
        assert max(map(len, text.splitlines())) <= 80
        assert not re.search(r"\b[01]\.00+\b(?! to)", text)
        before_advice = " ".join(text.split("MTD under")[0].split())
        assert all(each["message"] in before_advice for each in report["warnings"])
        return report

    def text(self, source, flags=""):
        return self._run(source, flags, 0).out

    def kinds(self, source, flags=""):
        return [warning["kind"] for warning in self(source, flags)["warnings"]]

    def summary(self, source, flags=""):
        report = self(source, flags)
        return report["patients"], report["dlts"], report["last_dose"]

    def refusal(self, source, flags=""):
        printed = self._run(source, flags, 2)
        assert (printed.out, printed.err.count("\n")) == ("", 1)
        return printed.err

    def _run(self, source, flags, status):
        if source.endswith((".csv", ".xlsx")):
            source = str(CASES / source)
        elif " / " in source:
            (self._folder / "h.csv").write_text(source.replace(" / ", "\n"))
            source = str(self._folder / "h.csv")
        code = main(["recommend", source, *shlex.split(flags)])
        printed = self._capsys.readouterr()
        assert code == status, printed.err
        return printed


@pytest.fixture
def command(capsys, tmp_path):
    return Command(capsys, tmp_path)
