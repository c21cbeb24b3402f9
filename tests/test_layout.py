"""How the four folders fit together, in a checkout and in a wheel. `make lint` holds the rooms."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

LAYERS = ["dose_env", "policies", "agents", "experiments"]


def files_of(layer):
    """A layer's own files. `os.walk` does not follow the links to the other layers."""
    for folder, _, names in os.walk(ROOT / layer):
        if "__pycache__" not in folder:
            yield from (ROOT / folder / name for name in names)


def test_stepping_imports_nothing_heavy():
    code = (
        "import sys, gymnasium, dose_env.policies, dose_env.agents\n"
        "env = gymnasium.make('DoseFinding-v0'); env.reset(); env.step([0.0])\n"
        "print(*{'pandas', 'matplotlib', 'torch', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == ""


@pytest.fixture
def source(tmp_path):
    """A clone in which git made a small text file in place of each link, as it does on Windows."""
    source = tmp_path / "source"
    for layer in LAYERS:
        for path in files_of(layer):
            (source / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, source / path.relative_to(ROOT))
    for layer in LAYERS[1:]:
        (source / "dose_env" / layer).write_text(f"../{layer}")
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    return source


def test_a_clone_without_links_imports_from_its_root(source):
    code = (
        "from dose_env import agents, experiments, policies\n"
        "agents.load('ppo'); experiments.evaluate(['ewoc'], trials=2); print(policies.__file__)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=source, text=True)
    assert printed.strip() == str(source / "policies/__init__.py")


def test_the_wheel_builds_without_the_links_and_runs_anywhere(source, tmp_path):
    site = tmp_path / "site"
    paths = [path.relative_to(ROOT).as_posix() for layer in LAYERS for path in files_of(layer)]
    wanted = {"dose_env/" + path.removeprefix("dose_env/") for path in paths}
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)

    (built,) = source.glob("dist/*.whl")
    assert built.stat().st_size < 5_000_000
    with zipfile.ZipFile(built) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
        wheel.extractall(site)

    (tmp_path / "agents").mkdir()
    (tmp_path / "policies.py").write_text("def hold(state):\n    return state.last_dose\n")
    code = (
        "from dose_env.experiments import cli; print(cli.__file__)\n"
        "raise SystemExit(cli.main('benchmark policies:hold mc-rollout --trials 3'.split()))"
    )
    env = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=env, text=True
    )
    assert printed.startswith(str(site))
    assert "policies:hold" in printed
