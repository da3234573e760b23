"""The HTML report, as a file and in a real browser."""

import os
import re
import shutil
from pathlib import Path

import pytest

from evolve.report import render_report
from evolve.results.reading import read_run
from tests.support import cli, run_with

MARKUP = '<img src=x onerror="document.title=1"></pre><script>document.title=1</script>'


@pytest.fixture
def page(server):
    server.script = [
        f"X13**0.7  # {MARKUP}\nX13/X17**0.2\nX13*X9\nX2 +",
        f"X13**0.8/(X17 + X18)**0.3  # {MARKUP}",
    ]
    run_with(server, calls=2, config="radar", settings={"search.vetting": False})
    return Path(cli("report", "run").stdout.strip()).resolve()


def test_the_report_is_whole_and_needs_no_network(page):
    html = page.read_text(encoding="utf-8")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', html))
    assert html.count("data:image/svg+xml") == 6
    best = read_run("run").run.best
    for expected in (
        best.formula,
        "marginal benefit",
        "unreadable: 1",
        "openai/m",
        "search.islands",
    ):
        assert expected in html
    assert MARKUP not in html


@pytest.mark.slow
def test_huge_replies_do_not_make_a_huge_report(server):
    server.respond = lambda request: "<&> " * 200_000 + f"\n\nx*y + {2 - 1 / request.number}*x"
    run_with(server, calls=12, settings={"search.fitting": False, "search.tidying": False})
    assert 400_000 < len(render_report(read_run("run")).encode()) < 5e6


@pytest.fixture
def browser(tmp_path):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += [f"--disable-{name}" for name in quiet]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.mark.slow
def test_in_a_browser_the_table_sorts_markup_stays_text_and_a_phone_fits(page, browser):
    browser.get(page.as_uri())

    def select(css):
        return browser.find_elements("css selector", css)

    orders = []
    for _ in range(2):
        select(".sortable th button")[1].click()
        orders.append([int(cell.text) for cell in select(".sortable td:nth-child(2)")])
    assert len(set(orders[0])) > 2
    assert orders == [sorted(orders[0]), sorted(orders[0], reverse=True)]

    for summary in select(".ancestry summary"):
        summary.click()
    assert MARKUP in select(".ancestry")[0].text
    assert browser.title == "run · Formula Evolve"
    assert all(image.get_property("naturalWidth") for image in select("img"))

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
