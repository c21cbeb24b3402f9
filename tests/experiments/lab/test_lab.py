"""The lab, as a user meets it in headless Chromium."""

import http.client
import json
import re
import subprocess
import zipfile
from urllib.parse import urlsplit

import gymnasium as gym
import pandas as pd
import pytest
from PIL import Image

from dose_env.experiments import evaluate, load, run_study
from dose_env.experiments.studies._file import read_study
from dose_env.experiments.studies._folder import sole_writer
from dose_env.policies import BayesOptimal
from tests.experiments.commands import DOSE_ENV, editing_manifest, python
from tests.experiments.lab.driving import (
    download,
    expect,
    fill,
    give,
    press,
    rows,
    shows,
    tab,
    tick,
    unfold,
)

SHORT = {"Patients": "12", "Cap on a rise": "20"}
SHORT_TASK = {"protocol": {"patients": 12, "max_step": 20}}


def test_it_opens_on_an_example_with_a_form_that_nothing_covers(page):
    table = rows(page, "paired").set_index("Policy")
    expected = evaluate(["ewoc", "ppo"], env="DoseFinding-WideStep-v0", trials=200).summary()
    assert table.loc[["ewoc", "ppo"], "Loss"].tolist() == pytest.approx(
        expected["loss_mean"].tolist(), abs=5e-5
    )
    assert expected.loc["ppo", "loss_diff_high"] < 0
    expect(page.locator("#plots img")).to_have_count(4)
    helped = page.locator("#paired dt").all_inner_texts()
    assert helped == list(table.columns)

    # With a message in the bar, and at each end of the form's scroll.
    fill(page, {"Seed": "x"})
    expect(page.locator("#status")).to_contain_text("Fix Seed")
    for label in "Task", "Or the path of a run's folder":
        page.get_by_label(label, exact=True).scroll_into_view_if_needed()
        bar, form = (page.locator(part).bounding_box() for part in ("#actions", "#form"))
        assert 0 <= bar["y"] < bar["y"] + bar["height"] <= form["y"]
        assert form["y"] + form["height"] <= 768
    bare = page.locator(".field").evaluate_all(
        "(rows) => rows.filter((row) => row.checkVisibility()).filter((row) =>"
        "  ![...row.querySelectorAll('.help')].some((line) => line.innerText.trim())"
        ").map((row) => row.innerText)"
    )
    assert bare == []
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_run_replay_export_and_reopen(page, address):
    fill(page, SHORT | {"Trials": "5", "Seed": "7"})
    tick(page, "ewoc", "mc-rollout")
    tab(page, "Trial")
    press(page, "Run")
    shows(page, "ewoc, 1pld, prior, trial 0 .* 12 of 12 patients")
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
    page.locator("#trial_format").select_option("svg")
    drawing = download(page, "Export figure").read_text(encoding="utf-8")
    assert " 3 of 12 patients" in drawing
    assert "0.9 quantile" in drawing
    press(page, "Play")
    shows(page, " 12 of 12")
    expect(page.locator("#play")).to_have_text("Play")
    page.locator("#trial_format").select_option("gif")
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
    assert rows(page, "paired")["Difference"].tolist() == pytest.approx(differences, abs=5e-5)
    assert pd.read_csv(download(page, "Export summary"))["loss_diff"].tolist() == pytest.approx(
        differences
    )
    assert len(pd.read_csv(download(page, "Export all trials"))) == 10
    with zipfile.ZipFile(download(page, "Export plots")) as archive:
        assert "loss-differences.png" in archive.namelist()
    assert read_study(download(page, "Save settings")).to_json() == load(folder).settings

    page.goto(address)
    unfold(page)
    tab(page, "Trial")
    expect(page.get_by_label("Saved runs")).to_have_value(folder)
    press(page, "Open run")
    shows(page, "trial 0 .* 12 of 12")
    expect(page.get_by_label("Seed")).to_have_value("7")
    expect(page.get_by_label("Cap on a rise")).to_have_value("20")


def test_bad_settings_are_explained_and_a_run_can_be_cancelled(page, home):
    status = page.locator("#status")
    fill(page, {"Seed": "11", "Starting dose": "99"})
    page.locator("summary", has_text="Protocol").click()
    press(page, "Run")
    start = page.get_by_label("Starting dose")
    expect(start).to_be_focused()
    expect(start).to_be_in_viewport()
    expect(start).to_have_attribute("aria-invalid", "true")
    expect(start).to_have_accessible_description(re.compile(r"Starting dose \(99\) must lie"))
    fill(page, {"Starting dose": "6", "Trials": ""})
    expect(page.locator("#trials-mistake")).to_have_text("Trials needs a whole number.")
    expect(start).to_have_attribute("aria-invalid", "false")
    expect(page.get_by_label("Seed")).to_have_value("11")

    before = set(home.glob("runs/*"))
    fill(page, {"Trials": "100", "Rollout paths": "5000000"})
    tick(page, "ewoc", "mc-rollout")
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
        "scenarios": {"name": "sqrt", "mtd": 30, "noise": "heavy"},
        "protocols": protocol,
        "weights": "safety",
        "policies": ["random", "3+3"],
    }
    run_study(study, home / "elsewhere")
    page.get_by_label("Scenario", exact=True).select_option("linear")
    fill(page, {"Noise σ": "0.3", "Or the path of a run's folder": "elsewhere"})
    press(page, "Open run")
    tab(page, "Trial")
    shows(page, "random, 2pld, sqrt mtd=30")
    tab(page, "Play")
    press(page, "New trial")
    shows(page, "You, 2pld", "game_figure")
    saved, stored = read_study(download(page, "Save settings")), load(home / "elsewhere").settings
    assert list(saved.protocols.values()) == list(stored["protocols"].values())
    assert saved.to_json() | {"protocols": stored["protocols"]} == stored


def test_a_saved_run_is_only_data(page, home):
    label = "<img src=x onerror=alert(1)> $\\frac$"
    run_study({"trials": 2, "policies": {label: "random", "ewoc": "ewoc"}}, home / "foreign")
    with editing_manifest(home / "foreign") as manifest:
        manifest["study"]["policies"][label] = "trap:policy"
    (home / "trap.py").write_text("open('imported', 'w').close()")

    tab(page, "Trial")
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
    tick(page, "ewoc")
    tab(page, "Play")
    press(page, "New trial")
    expect(page.locator("#dose")).to_be_focused()
    page.keyboard.type("six\n")
    expect(page.locator("#game_problem")).to_contain_text("needs a number")
    page.locator("#dose").select_text()
    give(page, "6")
    give(page, "70")
    expect(page.locator("#prompt")).to_contain_text("moved that dose to 26")
    shows(page, " 6 of 12", "game_figure")
    give(page, "27")
    give(page, "28")
    expect(page.locator("#verdict tbody tr")).to_have_count(3)
    table = rows(page, "verdict").set_index("Player")
    assert table.loc["You", "Final dose"] == 28

    seed = int(re.search(r"seed (\d+)", page.locator("#verdict").inner_text())[1])
    env, done = gym.make("DoseFinding-v0", actions="dose", **SHORT_TASK).unwrapped, False
    env.reset(seed=seed)
    while not done:
        _, _, done, _, info = env.step([BayesOptimal()(env.state)])
    assert table.loc["Optimum", "Loss"] == pytest.approx(info["loss"], abs=5e-4)
    assert table.loc["You", "True MTD"] == pytest.approx(info["true_mtd"], abs=5e-3)


def test_a_new_task_fills_in_the_form_and_plays_to_a_choice_with_its_truth_hidden(page, address):
    received = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda m: received.append(m)))
    page.goto(address)
    expect(page.locator("#picker")).to_contain_text("An example")
    page.get_by_label("Task", exact=True).select_option(label="Binary")
    expect(page.get_by_label("Cap on a rise")).to_have_value("level")
    fill(page, {"Patients": "9"})
    tab(page, "Play")

    # Whatever the truth, all that the server sends for a new trial is the same.
    openings = []
    for _ in range(3):
        received.clear()
        press(page, "New trial")
        expect(page.locator("#prompt")).to_contain_text("Cohort 1 of 3")
        values = [json.loads(message).get("values", {}) for message in received]
        outputs = {name: value for each in values for name, value in each.items()}
        openings.append([outputs[name] for name in ("prompt", "dosing", "game_figure")])
        give(page)
    assert openings[0] == openings[1] == openings[2]

    press(page, "Stop treatment")
    expect(page.locator("#prompt")).to_contain_text("Name the MTD")
    before_the_end = "".join(received)
    press(page, "No dose is tolerable")
    expect(page.locator("#verdict tbody tr")).to_have_count(4)
    expect(page.locator("#verdict")).to_contain_text("ppo-binary")
    you = rows(page, "verdict").iloc[0]
    assert you[["Final dose", "Patients", "Ending"]].tolist() == ["none", 3, "Stopped"]
    assert you["Right"] == ("yes" if you["True MTD"] == "none" else "no")
    assert re.search(r"seed (\d+)", page.locator("#verdict").inner_text())[1] not in before_the_end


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
