"""What a user does on the lab's page, and reads from it."""

import io
import re

import pandas as pd
import pytest

sync_api = pytest.importorskip("playwright.sync_api", reason="needs playwright, of the dev extra")
expect = sync_api.expect


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")


def tick(page, *policies):
    unfold(page)
    for box in page.locator("#policies input").all():
        if box.is_checked() != (box.get_attribute("value") in policies):
            box.click()


def fill(page, fields):
    unfold(page)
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
    table = page.locator(f"#{output} table").first
    table.wait_for()
    lines = table.locator("tr").all_inner_texts()
    return pd.read_csv(io.StringIO("\n".join(lines)), sep="\t")


def give(page, keys=""):
    """Type in the dose box, which must already have the focus, and press Enter."""
    expect(page.locator("#dose")).to_be_focused()
    step = page.locator("#move_form").get_attribute("data-step")
    page.keyboard.type(f"{keys}\n")
    expect(page.locator(f"#move_form[data-step='{step}']")).to_have_count(0)
