"""A policy that changes under its name never shares a study with its earlier self."""

import shutil
import sys
import textwrap

import numpy as np
import pytest

from dose_env.experiments import run_study
from dose_env.experiments.evaluation import as_policy
from dose_env.experiments.studies._content import content_digest
from tests.experiments.commands import contents, python
from tests.experiments.studies.watching import assert_same_results, computing
from tests.support import ROOT

STUDY = {"trials": 7, "protocols": {"patients": 9}, "policies": ["ewoc", "grower:policy"]}
STEP = "STEP = 1\ndef policy(state):\n    return state.last_dose + STEP\n"

pytestmark = pytest.mark.usefixtures("few_chunks")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Save the user's module, and forget it as a new process would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in "grower", "grower_help":
            sys.modules.pop(name, None)

    def save(code, name="grower"):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(code))
        forget()

    yield save
    forget()


def digest():
    return content_digest(as_policy("grower:policy"), "grower:policy")


def test_a_module_may_gain_comments_and_other_policies(write):
    write(STEP)
    run_study(STUDY, "run")
    write(f"# Two now.\ndef other(state):\n    return 6\n\n{STEP}")
    with computing() as computed:
        run_study(STUDY | {"policies": ["grower:other", *STUDY["policies"]]}, "run")
    assert {policy for _, policy, _ in computed} == {"grower:other"}


def test_an_edit_that_changes_no_dose_is_compared_once(write, tmp_path):
    write(STEP)
    run_study(STUDY, "run")
    write(STEP.replace("STEP", "RISE"))
    for trials, wanted in (8, range(8)), (9, [8]):
        with computing() as computed:
            run_study(STUDY | {"trials": trials}, "run")
        assert [trial for _, policy, trial in computed if policy != "ewoc"] == list(wanted)
    run_study(STUDY | {"trials": 9}, "fresh")
    assert_same_results(tmp_path / "run", tmp_path / "fresh")


def test_an_edit_that_changes_the_last_trial_alone_is_refused(write, tmp_path):
    write(STEP)
    run_study(STUDY, "run")
    before = contents(tmp_path / "run")
    write("""
        started = []
        def policy(state):
            started.extend([1] if state.n == 0 else [])
            return state.last_dose + (1 if len(started) < 7 else 0.5)
    """)
    with pytest.raises(ValueError, match=r"'grower:policy' .* otherwise in trials 6 to 6 of 1pld"):
        run_study(STUDY | {"trials": 8}, "run")
    assert contents(tmp_path / "run") == before


def test_a_policy_that_never_finished_starts_again_when_fixed(write, tmp_path):
    write(STEP)
    with computing(stop_after=4), pytest.raises(KeyboardInterrupt):
        run_study(STUDY, "run")
    write(STEP.replace("1", "0.5"))
    with computing() as computed, pytest.warns(UserWarning, match="set-aside, 2 in all"):
        run_study(STUDY, "run")
    assert {policy for _, policy, _ in computed} == {"grower:policy"}
    run_study(STUDY, "fresh")
    shutil.rmtree("run/set-aside")
    assert contents(tmp_path / "run") == contents(tmp_path / "fresh")


def test_an_agent_trained_again_into_its_folder_is_refused(tmp_path):
    agent = shutil.copytree(ROOT / "tests/release/stored/agent-1", tmp_path / "agent")
    study = {"trials": 2, "policies": {"mine": str(agent)}}
    run_study(study, tmp_path / "run")
    with computing() as computed:
        run_study(study | {"trials": 3}, tmp_path / "run")
    assert computed.total() == 1

    with np.load(agent / "weights.npz") as stored:
        weights = dict(stored)
    np.savez(agent / "weights.npz", **weights | {"bias1": weights["bias1"] - 0.01})
    with pytest.raises(ValueError, match=r"policy 'mine' .* is not the one whose results"):
        run_study(study | {"trials": 4}, tmp_path / "run")


# In each, 111 stands where the policy takes a number from.
REACHES = {
    "default": "def policy(state, step=111): return step",
    "closure": "def make(step): return lambda state: step\npolicy = make(111)",
    "inner code": "def policy(state): return max(111 for _ in [0])",
    "helper": "from functools import cache\n@cache\ndef step(): return 111\n"
    "def policy(state): return step()",
    "kernel": "import numba\n@numba.njit\ndef step(): return 111\ndef policy(state): return step()",
    "partial": "from functools import partial\npolicy = partial(max, 111)",
    "array": "import numpy as np\nW = {'a': [np.full(2000, 111)]}\ndef policy(state): return W",
    "base class": "class Base:\n @property\n def step(self): return 111\n"
    "class policy(Base):\n def __call__(self, state): return self.step",
    "settings": "from dose_env.policies import MonteCarloRollout as M\npolicy = M(paths=111)",
    "own settings": "from dose_env.policies import NamedPolicy\nclass policy(NamedPolicy):\n"
    " step: int = 111\n def decide(self, batch): return self.step",
    "actor": "from dose_env.policies import from_actor\npolicy = from_actor(lambda seen: 111)",
    "wrapper": "import functools\nclass Scaled:\n def __call__(self, state): return self.step\n"
    "policy = functools.update_wrapper(Scaled(), max); policy.step = 111",
    "beside a lock": "import threading\nclass P:\n def __call__(self, state): return self.step\n"
    "policy = P(); policy.lock = threading.Lock(); policy.step = 111",
}


@pytest.mark.parametrize("code", REACHES.values(), ids=REACHES)
def test_the_digest_follows_what_a_policy_reaches(write, code):
    digests = []
    for each in code, f"# moved down\n\nUNUSED = 1\n{code}", code.replace("111", "112"):
        write(each)
        digests.append(digest())
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    "code",
    [
        "import grower_help\ndef policy(state): return grower_help.STEP",
        "def policy(state):\n import grower_help\n return grower_help.STEP",
        "def policy(state): return float(open('step.txt').read())",
    ],
)
def test_the_digest_follows_other_files(write, tmp_path, code):
    write(code)
    digests = set()
    for step in 1, 2, 1:
        write(f"STEP = {step}", "grower_help")
        (tmp_path / "step.txt").write_text(str(step))
        digests.add(digest())
    assert len(digests) == 2


def test_what_the_digest_cannot_see_into_counts_as_changed(write):
    write("""
        class Closed:
            def __reduce__(self): raise TypeError
            def __call__(self, state): return 6
        policy = Closed()
    """)
    assert digest() != digest()


def test_the_digest_is_the_same_in_another_process(write, tmp_path):
    every = [f"{code}\nall_of_them.append(policy)" for code in REACHES.values()]
    last = "def policy(state): return all_of_them, state in {'a', 'b', 'c', 'd'}, agent"
    first = "from dose_env import agents\nagent, all_of_them = agents.load('ppo'), []"
    write("\n".join([first, *every, last]))
    code = "import grower\nfrom dose_env.experiments.studies._content import content_digest\n"
    code += f"assert content_digest(grower.policy, 'grower:policy') == {digest()!r}"
    with python("-c", code, cwd=tmp_path, env={"PYTHONHASHSEED": "1"}) as process:
        assert process.wait() == 0
