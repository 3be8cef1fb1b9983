"""The report in Chromium: on a phone, on a desk and printed. It needs `chromium` and `chromedriver` on the path."""

import base64
import io
import shutil

import pypdf
import pytest
from selenium import webdriver
from selenium.webdriver.common.print_page_options import PrintOptions

import vasim

DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(DRIVER is None, reason="chromedriver is not installed")
PRINTED_WIDTH = 673
"""Pixels between the margins of an A4 page."""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    changes = {"simulation.paths": 2000, "simulation.steps_per_year": 12, "reserve": {}, "contract.premium": 1e8}
    folder = tmp_path_factory.mktemp("report")
    vasim.stress(vasim.load_study(vasim.example("lapse_stress"), changes), out=folder / "cube.zarr")
    page = vasim.report(folder / "cube.zarr", folder / "report.html")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # It is to reach no other machine. Its sandbox cannot start as root, which CI may be.
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
    for argument in ["--headless", "--no-sandbox", "--disable-dev-shm-usage", *offline]:
        options.add_argument(argument)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "localhost,127.0.0.1")
        with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
            driver.get(page.as_uri())
            yield driver


def show(browser, width, media="screen"):
    screen = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})


@pytest.mark.parametrize(("width", "media"), [(360, "screen"), (1280, "screen"), (PRINTED_WIDTH, "print")])
def test_nothing_runs_off_the_side_and_every_plot_shows(browser, width, media):
    show(browser, width, media)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    pictures = browser.execute_script("return [...document.images].map(each => [each.naturalWidth, each.width])")
    assert len(pictures) >= 8
    assert all(natural > 0 and shown >= 300 for natural, shown in pictures)
    assert browser.execute_script("return document.querySelector('dd').getBoundingClientRect().top") < 740
    assert browser.get_log("browser") == []


def test_it_prints_with_findings_first_and_every_number(browser):
    show(browser, PRINTED_WIDTH, "print")
    a4 = PrintOptions()
    a4.page_width, a4.page_height, a4.shrink_to_fit = 21.0, 29.7, False
    printed = pypdf.PdfReader(io.BytesIO(base64.b64decode(browser.print_page(a4))))
    pages = [page.extract_text() for page in printed.pages]
    assert "How sure this is" in pages[0]
    numbers = browser.execute_script("return [...document.querySelectorAll('td.number')].map(each => each.textContent)")
    assert numbers
    assert [number for number in numbers if number not in "".join(pages)] == []
