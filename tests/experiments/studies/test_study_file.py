"""Study files as people write and save them."""

import pytest

from dose_env.experiments.studies._file import read_study
from dose_env.experiments.studies._settings import Study
from tests.support import ROOT

CLEAN = """# Doses in µg
trials = 20
models = ["1pld"]
policies = ["ewoc", { name = "mc-rollout", paths = 50 }]

[protocols."Zürich"]
max_step = "none"
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "study.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_study(path)

    return read


def test_defaults_are_spelt_out(read):
    study = read(CLEAN)
    assert study.protocols["Zürich"]["max_step"] is None
    assert study.protocols["Zürich"]["patients"] == 45
    assert study.policies["mc-rollout paths=50"]["candidates"] == 5
    assert study.tasks == [("1pld", "prior", "Zürich", "balanced")]
    assert Study.of(study.to_json()) == study


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\N{NO-BREAK SPACE}= "),
        CLEAN.replace("trials", "Trials").replace("max_step", '"Max step"').replace("name", "NAME"),
        CLEAN.replace("1pld", "1PLD").replace("ewoc", " EWOC").replace("none", "None"),
        CLEAN.replace('["1pld"]', '"1pld"').replace("max_step", "max-step"),
    ],
    ids=range(11),
)
def test_a_file_as_saved_reads_like_a_clean_one(read, saved):
    assert read(saved) == read(CLEAN)


@pytest.mark.parametrize(
    ("text", "axis", "labels"),
    [
        ("[protocols]\nmax_step = 7.0\nalpha = 0.1", "protocols", ["max_step=7 alpha=0.1"]),
        ("[[protocols]]\n[[protocols]]\npatients = 9", "protocols", ["default", "patients=9"]),
        ("weights = [0.1, 0.2, 1]", "weights", ["w=0.1,0.2,1"]),
        ('weights = ["safety", [1, 1, 1]]', "weights", ["safety", "w=1,1,1"]),
        ("[scenarios]\ndoses = [5, 80]\nmeans = [0, 4]", "scenarios", ["table"]),
        ('[scenarios]\nlow = { name = "sqrt", mtd = 20 }\nb = "linear"', "scenarios", ["low", "b"]),
        ('policies = ["My.Module:Policy"]', "policies", ["My.Module:Policy"]),
    ],
)
def test_labels(read, text, axis, labels):
    assert list(getattr(read(text), axis)) == labels


def test_an_id_gives_the_defaults(read):
    protocol = read('env = "DoseFinding-WideStep-v0"\nprotocols.a.patients = 9').protocols["a"]
    assert (protocol["max_step"], protocol["patients"]) == (7, 9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('polices = ["ewoc"]', "unknown key 'polices'. Did you mean 'policies'"),
        ("protocols.a.max_stpe = 7", "protocols, a: .* Did you mean 'max_step'"),
        ('policies = [{ name = "mc-rollout", path = 9 }]', "Did you mean 'paths'"),
        ('scenarios = ["linaer"]', "Did you mean 'linear'"),
        ('[units]\ndoes = "mg"', "Did you mean 'dose'"),
        ("[protocols.a]\npatients = 9\ntrials = 5", "trials belongs above the first"),
        ("trials = 1\nTrials = 2", "trials is given twice"),
        ('policies = ["ewoc", "EWOC"]', "holds 'ewoc' twice"),
        ("policies = []", "policies is empty"),
        ("policies = 3", "policy must be a name"),
        ("protocols = 3", "protocol must be"),
        ('[policies]\n"a\\nb" = "ewoc"', "one line of text"),
        ("trials = 0", "trials should be greater than or equal to 1"),
        ("trials = true", "trials must be a number"),
        ("trials = 2_000_000_000", "at most 1,000,000,000 trials"),
        ("seed = -1", "seed should be greater"),
        ("format = 2", "reads format 1"),
        ("\n[protocols]\nmax_step = 3,5", "line 3.*max_step = 3,5. .*decimal point"),
        ("policies = [“ewoc”]", "straight quotes"),
        ("policies = [ewoc]", "in quotes"),
        ("# nothing\n", "holds no settings"),
        (b"PK\x03\x04\x00abcdefgh", "not a text file"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(ValueError, match=f"study.toml: .*{message}"):
        read(text)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_the_examples_hold_tasks_that_can_be_built(path):
    study = read_study(path)
    assert [study.task(labels).scenario.name for labels in study.tasks] == [
        study.scenarios[labels.scenario]["name"] for labels in study.tasks
    ]
