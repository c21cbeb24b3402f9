"""A lab on loopback, and a page of it in headless Chromium."""

import re
import shutil
import subprocess
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest

from tests.experiments.commands import DOSE_ENV, python

# These import the lab, and so its extra.
collect_ignore = [] if find_spec("shiny") else ["test_form.py", "test_game.py", "test_tables.py"]

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-component-update", "--disable-sync"]
PATIENCE = 180_000  # ms: a first run compiles its kernels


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
    sync_api = pytest.importorskip("playwright.sync_api")
    if CHROMIUM is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    sync_api.expect.set_options(timeout=PATIENCE)
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser, address):
    """Every test also checks that the page asks nothing of other hosts, and that nothing fails."""
    page, hosts, errors = browser.new_page(viewport={"width": 1366, "height": 768}), set(), []
    page.set_default_timeout(PATIENCE)
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    page.locator("#picker", has_text="An example").wait_for(state="attached")
    yield page
    assert page.locator(".shiny-output-error, #shiny-disconnected-overlay").count() == 0
    assert hosts - {""} == {urlsplit(address).netloc}
    assert errors == []
    page.close()
