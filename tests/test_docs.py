"""The manual stays true: its code runs, its commands parse and its links lead somewhere."""

import re
import shlex
import sys
import types

import pytest

from dose_env.experiments.cli import app, main
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
SCRIPTS = [page for page in PAGES if "```python" in page.read_text("utf-8") and page != TUTORIAL]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


@pytest.fixture
def script(tmp_path, monkeypatch):
    """The variables of a script that runs in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "page", types.ModuleType("page"))
    return vars(sys.modules["page"])


@pytest.mark.parametrize("page", SCRIPTS, ids=lambda page: page.name)
def test_the_code_runs(page, script):
    """A page's blocks run in order, as one script."""
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), script)


def test_the_tutorial_does_what_it_says(script, tmp_path):
    for language, block in blocks(TUTORIAL, r"(\w+)"):
        if language == "sh":
            assert main(shlex.split(block)[1:]) == 0
        else:
            exec(compile(block, str(TUTORIAL), "exec"), script)
    summary = script["summary"]
    assert summary.loss_diff_high["mine"] < 0 < summary.excess["shipped"] < summary.excess["mine"]
    assert script["info"]["loss"] == pytest.approx(script["worst"].loss, rel=1e-4)
    assert (tmp_path / "regret.png").exists()
    assert "| My first agent |" in (tmp_path / "board/leaderboard-2.md").read_text("utf-8")


def test_the_commands_parse():
    scripts = [block.replace("\\\n", " ") for page in PAGES for block in blocks(page, "sh")]
    commands = [line for script in scripts for line in re.findall(r"^dose-env (.*)", script, re.M)]
    assert len(commands) > 10
    for command in commands:
        app.parse_args(shlex.split(command, comments=True), print_error=False, exit_on_error=False)


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
