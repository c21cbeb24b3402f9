"""How the four folders fit together, in a checkout and in a wheel."""

import ast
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


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: the kernel cache follows only absolute imports"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    above = [f"dose_env.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]]
    for path in files_of(layer):
        for name in imported_names(path) if path.suffix == ".py" else ():
            assert not f"{name}.".startswith(tuple(f"{top}." for top in above + LAYERS[1:])), path


def test_stepping_imports_nothing_heavy():
    code = (
        "import sys, gymnasium, dose_env.policies, dose_env.agents\n"
        "env = gymnasium.make('DoseFinding-v0'); env.reset(); env.step([0.0])\n"
        "print(*{'pandas', 'matplotlib', 'torch', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == ""


def test_the_wheel_builds_without_the_links_and_runs_anywhere(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    wanted = set()
    for path in [file for layer in LAYERS for file in files_of(layer)]:
        relative = path.relative_to(ROOT)
        (source / relative).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, source / relative)
        wanted.add("dose_env/" + relative.as_posix().removeprefix("dose_env/"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)

    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
        wheel.extractall(site)

    (tmp_path / "agents").mkdir()
    (tmp_path / "policies.py").write_text("def hold(state):\n    return state.last_dose\n")
    code = (
        "from dose_env.experiments import _cli; print(_cli.__file__)\n"
        "raise SystemExit(_cli.main('benchmark policies:hold mc-rollout --trials 3'.split()))"
    )
    env = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=env, text=True
    )
    assert printed.startswith(str(site))
    assert "policies:hold" in printed
