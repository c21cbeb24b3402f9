"""All damage is named, and a rerun restores it."""

import shutil

import pytest

from dose_env.experiments import load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.studies._seal import is_sealed
from tests.experiments.commands import contents
from tests.experiments.studies.flips import KINDS, outcomes
from tests.experiments.studies.watching import computing

STUDY = {"trials": 7, "protocols": {"patients": 6}, "policies": ["ewoc", "random"]}

pytestmark = pytest.mark.usefixtures("few_chunks")


@pytest.fixture(scope="module")
def saved(tmp_path_factory, few_chunks):
    """It has grown, so its chunks are not those that a new run would cut."""
    path = tmp_path_factory.mktemp("grown")
    run_study(STUDY | {"trials": 4, "policies": ["random"]}, path)
    run_study(STUDY, path)
    return path


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "run")


@pytest.fixture
def other(tmp_path):
    run_study(STUDY | {"seed": 1}, tmp_path / "other")
    return tmp_path / "other"


def assert_named_and_restored(folder, whole, *names):
    """Returns how many trials that took."""
    with pytest.raises(ValueError, match="Run the study again") as refusal:
        load(folder)
    assert [name for name in names if name not in str(refusal.value)] == []
    with computing() as computed:
        run_study(STUDY, folder)
    assert contents(folder) == whole
    return computed.total()


def test_no_bit_of_a_sealed_file_can_change_unseen(folder):
    for path in folder / "study.json", min(folder.glob("trials/*")):
        place, data = path.relative_to(folder).as_posix(), bytearray(path.read_bytes())
        assert is_sealed(place, data)
        for bit in range(8 * len(data)):
            data[bit // 8] ^= 1 << bit % 8
            assert not is_sealed(place, data)
            data[bit // 8] ^= 1 << bit % 8


@pytest.mark.parametrize("kind", KINDS)
def test_flipped_bits(folder, kind):
    assert outcomes(folder, kind, 3) == {"named": 3, "restored": 3}


HARM = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut at a line": lambda path: path.write_bytes(
        b"".join(path.read_bytes().splitlines(True)[:-1])
    ),
    "lengthened": lambda path: path.write_bytes(path.read_bytes() + b"\n"),
}


@pytest.mark.parametrize("harm", HARM)
def test_each_kind_of_file(folder, harm):
    whole = contents(folder)
    for kind in KINDS:
        HARM[harm](path := min(folder.glob(kind)))
        cost = assert_named_and_restored(folder, whole, path.name)
        assert cost in ((2, 3) if path.suffix == ".parquet" else (0,))


def test_the_files_of_another_study(folder, other):
    whole = contents(folder)
    for kind in KINDS:
        shutil.copy(min(other.glob(kind)), path := min(folder.glob(kind)))
        assert_named_and_restored(folder, whole, path.name)


def test_files_that_changed_places_are_all_named(folder):
    whole, chunks = contents(folder), sorted(folder.glob("trials/*"))
    pairs = (
        chunks[:2],
        (chunks[-1], folder / "cohorts" / chunks[-1].name),
        (folder / "trials.csv", folder / "summary.csv"),
    )
    for one, two in pairs:
        first, second = one.read_bytes(), two.read_bytes()
        one.write_bytes(second)
        two.write_bytes(first)
    names = [path.relative_to(folder).as_posix() for pair in pairs for path in pair]
    assert_named_and_restored(folder, whole, *names)


def test_every_file_at_once(folder):
    whole = contents(folder)
    for name, data in whole.items():
        (folder / name).write_bytes(data[:-9])
    assert assert_named_and_restored(folder, whole, "study.json") == 14


def test_a_chunk_that_is_damaged_after_loading(folder):
    results = load(folder)
    HARM["lengthened"](path := min(folder.glob("cohorts/*")))
    with pytest.raises(ValueError, match=f"{path.name} is damaged"):
        _ = results.cohorts


def test_a_stray_chunk_is_named_and_set_aside(folder, other):
    whole, stray = contents(folder), min(other.glob("trials/*"))
    shutil.copy(stray, folder / "trials")
    with pytest.warns(UserWarning, match=f"no part of its study: trials/{stray.name}"):
        assert len(load(folder).trials) == 14
    with pytest.warns(UserWarning, match="moved to"):
        run_study(STUDY, folder)
    assert contents(folder) == whole | {f"set-aside/trials/{stray.name}": stray.read_bytes()}


def test_only_its_own_study_restores_a_manifest(folder):
    (folder / "study.json").write_text("{")
    before = contents(folder)
    with pytest.raises(
        ValueError, match=r"study\.json: is damaged.* No chunk there is one of this"
    ):
        run_study(STUDY | {"seed": 1}, folder)
    assert contents(folder) == before


def test_a_manifest_may_have_the_line_endings_of_windows(folder):
    manifest = folder / "study.json"
    manifest.write_bytes(manifest.read_bytes().replace(b"\n", b"\r\n"))
    assert len(load(folder).trials) == 14


def test_the_commands_name_the_damage(tmp_path, capsys):
    (tmp_path / "study.toml").write_text("trials = 2")
    command = ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run")]
    assert main(command) == 0
    HARM["cut at a line"](tmp_path / "run/trials.csv")
    for each, status in (["plot", str(tmp_path / "run")], 2), (command, 0):
        assert main(each) == status
        assert "trials.csv is damaged" in capsys.readouterr().err
