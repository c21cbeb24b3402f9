"""What every command prints fits 80 columns, in any encoding, and into any pipe."""

import io
import os
import subprocess
import sys

import pytest
from rich.cells import cell_len

from dose_env.agents import shipped_names
from dose_env.engine import IDS
from dose_env.experiments import evaluate
from dose_env.experiments.cli import main
from dose_env.experiments.cli._output import print_table
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.scenarios import SCENARIOS
from tests.support import ROOT

LONG = '{"name": "ewoc", "model": {"name": "1pld", "slope_mean": 0.05, "sigma": 0.2}}'
COMMANDS = [
    ["benchmark", "--env", "DoseFinding-WideStep-v0", "--trials", "20", "--exact-regret"],
    ["benchmark", "random", LONG, "--env", "DoseFinding-Constrained-v0", "--trials", "20"],
    ["benchmark", "boin", "3+3", "--env", "DoseFinding-Binary-v0", "--trials", "20"],
    ["references"],
    ["reproduce", "ewoc", "--model", "1pld", "--workers", "1"],
    ["recommend", str(ROOT / "examples/history.csv")],
    ["benchmark", "--help"],
]


def rows_of(text, label):
    return [line.split() for line in text.splitlines() if line.startswith(f"{label} ")]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: " ".join(command)[:40])
def test_output_fits_80_columns_in_any_encoding(command, encoding, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(command) == 0
    text = sys.stdout.buffer.getvalue().decode(encoding)
    assert 40 < max(map(cell_len, text.splitlines())) <= 80
    assert "\\u" not in text


def test_a_wide_table_splits_and_loses_nothing(capsys):
    label = "剂量 [bold]\x1b " + "x" * 50
    print_table(["Policy", *"abcdefgh"], [[label, *(f"{k}.2345 ± 0.0001" for k in range(8))]])
    text = capsys.readouterr().out
    assert max(map(cell_len, text.splitlines())) <= 80
    assert all(text.count(f"{k}.2345 ± 0.0001") == 1 for k in range(8))
    assert text.count("剂量 [bold]\\x1b") == text.count("Policy") == text.count("x") // 51 > 1


def test_each_policy_has_a_row_and_a_meaningless_ratio_is_a_dash(capsys):
    assert main(["benchmark", "random", "optimal"]) == 0
    text, summary = capsys.readouterr().out, evaluate(["ewoc", "random"], trials=2000).summary()
    first, random = rows_of(text, "Policy")[0], rows_of(text, "random")[0]
    assert (first[-2:], random[-1]) == (["Gap", "closed"], "–")
    assert float(random[1]) == round(summary.loss_mean["random"], 4)
    assert float(random[3]) == pytest.approx(1.96 * summary.loss_mcse["random"], abs=6e-5)
    assert rows_of(text, "optimal")[0][-3:] == ["100%", "±", "0%"]

    # So few trials cannot show that EWOC has any gap to close.
    assert main(["benchmark", "optimal", "--trials", "3"]) == 0
    assert "%" not in rows_of(capsys.readouterr().out, "optimal")[0][-1]


@pytest.mark.parametrize("command", [[], ["benchmark"], ["train"], ["recommend"]])
def test_help_lists_every_choice_and_the_protocols_defaults(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main([*command, "--help"]) == 0
    words = set(capsys.readouterr().out.replace(",", " ").split())
    agents = [name for name in shipped_names() if "-seed" not in name]
    assert words >= {*IDS, *MODELS, *SCENARIOS, *POLICIES, *agents, "max-step=3.5", "patients=45"}


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_silent(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    code = "import sys; from dose_env.experiments.cli import main; sys.exit(main(['references']))"
    run = subprocess.run(
        [sys.executable, "-c", code],
        stdout=writer,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        cwd=ROOT,
    )
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")
