"""The lab, as a user meets it in headless Chromium."""

import http.client
import io
import re
import shutil
import subprocess
import zipfile
from importlib.util import find_spec
from urllib.parse import urlsplit

import pandas as pd
import pytest
from PIL import Image

from dose_env.experiments import evaluate, load, run_study
from dose_env.experiments.studies._file import read_study
from dose_env.experiments.studies._folder import sole_writer
from tests.experiments.commands import DOSE_ENV, editing_manifest, python

sync_api = pytest.importorskip("playwright.sync_api", reason="needs playwright, of the dev extra")
expect = sync_api.expect

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-component-update", "--disable-sync"]
PATIENCE = 180_000  # ms: a first run compiles its kernels
SHORT = {"Patients": "12", "Cap on a rise": "20"}
SHORT_TASK = {"scenario": "linear", "protocol": {"patients": 12, "max_step": 20}}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def address(home):
    if not find_spec("shiny"):
        pytest.skip("needs the lab extra")
    errors = home / "errors"
    with errors.open("w") as log:
        pipes = {"stdout": subprocess.PIPE, "stderr": log}
        with python(*DOSE_ENV, "lab", "--no-browser", cwd=home, **pipes) as server:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
    assert "Traceback" not in errors.read_text()


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser, address):
    """Every test also checks that the page asks nothing of other hosts, and that nothing fails."""
    page, hosts, errors = browser.new_page(viewport={"width": 1500, "height": 950}), set(), []
    page.set_default_timeout(PATIENCE)
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    expect(page.locator("#picker")).to_contain_text("Choose settings")
    yield page
    assert page.locator(".shiny-output-error, #shiny-disconnected-overlay").count() == 0
    assert hosts - {""} == {urlsplit(address).netloc}
    assert errors == []
    page.close()


def fill(page, fields):
    for label, value in fields.items():
        page.get_by_label(label, exact=True).fill(value)
        page.get_by_label(label, exact=True).blur()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def download(page, name):
    with page.expect_download() as started:
        page.locator("a[href*=download]", has_text=name).click()
    return started.value.path()


def shows(page, words, output="dashboard"):
    expect(page.locator(f"#{output} img")).to_have_attribute("alt", re.compile(words))


def rows(page, output):
    lines = page.locator(f"#{output} tr").all_inner_texts()
    return pd.read_csv(io.StringIO("\n".join(lines)), sep="\t")


def test_run_replay_export_and_reopen(page, address):
    fill(page, SHORT | {"Replicates": "5", "Seed": "7"})
    press(page, "Run")
    shows(page, "ewoc, 1pld, linear, trial 0 .* 12 of 12 patients")
    folder = page.locator("#status").inner_text().partition("Saved in ")[2].strip()
    policies = {"ewoc": "ewoc", "mc-rollout": {"name": "mc-rollout", "paths": 30}}
    expected = evaluate(policies, trials=5, seed=7, **SHORT_TASK)
    assert load(folder).trials["loss"].tolist() == expected.trials["loss"].tolist()

    page.get_by_label("Policy", exact=True).select_option(label="mc-rollout")
    fill(page, {"Trial (0 to 4)": "3"})
    shows(page, "mc-rollout, .* trial 3 .* 12 of 12")
    page.locator("#slider").press("ArrowLeft")
    shows(page, " 9 of 12")
    page.locator("#slider").press("Home")
    shows(page, " 0 of 12")
    # Play takes its first step at once, so a second click in the same instant pauses after it.
    page.evaluate("() => [1, 2].forEach(() => document.getElementById('play').click())")
    shows(page, " 3 of 12")
    page.get_by_label("Response quantile").check()
    page.get_by_label("Format").first.select_option("svg")
    drawing = download(page, "Export figure").read_text(encoding="utf-8")
    assert " 3 of 12 patients" in drawing
    assert "0.9 quantile" in drawing
    press(page, "Play")
    shows(page, " 12 of 12")
    expect(page.locator("#play")).to_have_text("Play")
    page.get_by_label("Format").first.select_option("gif")
    with Image.open(download(page, "Export figure")) as animation:
        assert animation.n_frames == 5

    tab(page, "Summaries")
    losses = expected.trials.query("trial == 3")["loss"].tolist()
    expect(page.locator("#posterior tbody tr")).to_have_count(4)
    assert rows(page, "primary")["Loss"].tolist() == pytest.approx(losses, abs=5e-5)
    assert pd.read_csv(download(page, "Export primary"))["Loss"].tolist() == pytest.approx(losses)
    assert pd.read_csv(download(page, "Export posterior"))["Patients"].tolist() == [3, 6, 9, 12]

    tab(page, "Comparison")
    expect(page.locator("#plots img")).to_have_count(4)
    differences = expected.summary()["loss_diff"].tolist()
    assert rows(page, "paired")["Loss − ewoc's"].tolist() == pytest.approx(differences, abs=5e-5)
    assert pd.read_csv(download(page, "Export summary"))["loss_diff"].tolist() == pytest.approx(
        differences
    )
    assert len(pd.read_csv(download(page, "Export all trials"))) == 10
    with zipfile.ZipFile(download(page, "Export plots")) as archive:
        assert "loss-differences.png" in archive.namelist()
    assert read_study(download(page, "Save settings")).to_json() == load(folder).settings

    page.goto(address)
    expect(page.get_by_label("Saved runs")).to_have_value(folder)
    press(page, "Open run")
    shows(page, "trial 0 .* 12 of 12")
    expect(page.get_by_label("Seed")).to_have_value("7")
    expect(page.get_by_label("Cap on a rise")).to_have_value("20")


def test_bad_settings_are_explained_and_a_run_can_be_cancelled(page, home):
    status = page.locator("#status")
    fill(page, {"Seed": "11", "Starting dose": "99"})
    press(page, "Run")
    expect(status).to_contain_text("start_dose (99) must lie between")
    fill(page, {"Starting dose": "6", "Replicates": ""})
    expect(status).to_contain_text("Replicates needs a number")
    expect(page.get_by_label("Seed")).to_have_value("11")

    before = set(home.glob("runs/*"))
    fill(page, {"Replicates": "100", "Rollout paths B": "5000000"})
    press(page, "Run")
    expect(status).to_contain_text("100 of 200 trials")
    press(page, "Cancel")
    expect(status).to_contain_text("Cancelled")
    (folder,) = set(home.glob("runs/*")) - before
    with pytest.raises(ValueError, match="unfinished, at 100 of 200"):
        load(folder)
    with sole_writer(folder):  # which would fail if the run's process were still there
        expect(page.get_by_role("button", name="Run", exact=True)).to_be_enabled()


def test_opening_a_run_fills_in_every_kind_of_field(page, home):
    protocol = {
        "max_step": "none",
        "only_escalation": False,
        "dose_levels": [6, 20.5],
        "rounding": "up",
    }
    study = {
        "trials": 1,
        "models": ["2pld"],
        "scenarios": {"name": "sqrt", "mtd": 30},
        "protocols": protocol,
        "weights": "safety",
        "policies": ["random", "3+3"],
    }
    run_study(study, home / "elsewhere")
    fill(page, {"Noise σ (optional)": "0.3", "Or the path of a run's folder": "elsewhere"})
    press(page, "Open run")
    shows(page, "random, 2pld, sqrt mtd=30")
    tab(page, "Play")
    press(page, "New trial")
    shows(page, "You, 2pld", "game_figure")
    assert (
        read_study(download(page, "Save settings")).to_json() == load(home / "elsewhere").settings
    )


def test_a_saved_run_is_only_data(page, home):
    label = "<img src=x onerror=alert(1)> $\\frac$"
    run_study({"trials": 2, "policies": {label: "random", "ewoc": "ewoc"}}, home / "foreign")
    with editing_manifest(home / "foreign") as manifest:
        manifest["study"]["policies"][label] = "trap:policy"
    (home / "trap.py").write_text("open('imported', 'w').close()")

    fill(page, {"Or the path of a run's folder": "nowhere"})
    press(page, "Open run")
    expect(page.locator("#status")).to_contain_text("nowhere holds no study")
    fill(page, {"Or the path of a run's folder": str(home / "foreign")})
    press(page, "Open run")
    shows(page, "45 of 45")
    expect(page.locator("#status")).to_contain_text("The form cannot hold its settings")
    expect(page.locator("#policy option").first).to_have_text(label)
    fill(page, {"Trial (0 to 1)": "2"})
    expect(page.locator("#dashboard")).to_contain_text("from 0 to 1")
    tab(page, "Comparison")
    expect(page.locator("#paired td").first).to_have_text(label)
    expect(page.locator("#plots img")).to_have_count(4)
    assert page.locator("img[src=x]").count() == 0
    assert not (home / "imported").exists()


def test_play_a_trial_against_ewoc_and_the_optimum(page):
    fill(page, SHORT)
    tab(page, "Play")
    press(page, "New trial")
    for cohort, dose in enumerate(["6", "70", "30", "35"], start=1):
        expect(page.locator("#prompt")).to_contain_text(f"Cohort {cohort}:")
        if cohort == 3:
            expect(page.locator("#prompt")).to_contain_text("moved that dose to 26")
        shows(page, f" {3 * cohort - 3} of 12", "game_figure")
        fill(page, {"Next dose": dose})
        press(page, "Treat cohort")
    expect(page.locator("#verdict tbody tr")).to_have_count(3)
    table = rows(page, "verdict").set_index("Player")
    assert table.loc["You", ["Last dose", "Loss"]].tolist() == [35, 0.3]
    expected = evaluate(["ewoc", "optimal"], trials=1, **SHORT_TASK).trials["loss"].tolist()
    assert table.loc[["EWOC", "Optimum"], "Loss"].tolist() == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("headers", "status"),
    [({}, 200), ({"Host": "lab.example"}, 403), ({"Origin": "http://lab.example"}, 403)],
)
def test_only_the_labs_own_pages_are_answered(address, headers, status):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", "/", headers=headers)
    with connection.getresponse() as response:
        assert response.status == status
    connection.close()


def test_a_port_in_use_gets_one_line(address, home):
    flags = "--no-browser", "--port", urlsplit(address).port
    with python(*DOSE_ENV, "lab", *flags, cwd=home, stderr=subprocess.PIPE) as second:
        message = second.communicate()[1]
    assert (second.returncode, message.count("\n")) == (2, 1)
    assert "Choose another --port" in message
