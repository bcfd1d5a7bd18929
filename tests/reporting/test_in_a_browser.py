"""Nothing of a report is cut off, on a desk, on a phone or on paper."""

import shutil
import warnings

import pandas as pd
import pytest

import thoi_fast as tf

from .kinds import COMMANDS, KINDS, names_of, person

pytestmark = pytest.mark.slow
CUT_OFF = """() => {
  document.querySelectorAll("details").forEach(details => details.open = true);
  const isCut = element => {
    const box = element.getBoundingClientRect();
    return box.left < 0 || box.right > innerWidth
      || (element.clientWidth && element.scrollWidth > element.clientWidth + 1)
      || (element.tagName == "IMG" && !element.naturalWidth);
  };
  const cut = [...document.body.querySelectorAll("*")].filter(isCut);
  return cut.map(element => element.outerHTML.slice(0, 80));
}"""


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def figures_are_whole(monkeypatch):
    from matplotlib.figure import Figure

    save = Figure.savefig

    def checked(figure, *arguments, **named):
        save(figure, *arguments, **named)
        drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.02

    monkeypatch.setattr(Figure, "savefig", checked)


@pytest.mark.usefixtures("figures_are_whole")
@pytest.mark.parametrize("N", [5, 400])
@pytest.mark.parametrize("kind", [*KINDS, *COMMANDS])
def test_nothing_is_cut_off(browser, run, kind, N, tmp_path):
    if kind in COMMANDS:
        pd.DataFrame(person(N, 1, 0, 1500), columns=names_of(N)).to_csv("x.csv", index=False)
        assert "layout" not in run(f"{kind} x.csv {COMMANDS[kind]} --report report.html").err
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # such as a collapsed layout
            warnings.simplefilter("ignore", tf.ThoiFastWarning)
            tf.report(KINDS[kind](N), tmp_path / "report.html")
    page = browser.new_page()
    for width, media in [(1280, "screen"), (390, "screen"), (680, "print")]:
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate(CUT_OFF) == [], width
    page.close()
