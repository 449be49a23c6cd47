"""The report, as a browser shows it."""

import shutil

import pytest
from helpers import plan, simulated

import cbmfit

NAME = '<script>document.title="x"</script>$\\frac$ & <b>'


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    frame = simulated("gamma", {"shape": 0.8, "scale": 0.5}, units=4).rename(columns={"wear": NAME})
    frame["unit"] = "<img src=x>" + frame.unit.astype(str)
    costs = {"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 50}
    options = {"onset": False, "unit_variation": False, "trend": "linear"}
    return cbmfit.analyze(frame, plan=plan(costs=costs), out=tmp_path_factory.mktemp("report"), **options)


@pytest.fixture(scope="module")
def page(analysis):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not program:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, args=flags).new_page()
        page.trouble, address = [], analysis.files["report.html"].as_uri()
        page.on("request", lambda request: request.url == address or page.trouble.append(request.url))
        page.on("console", lambda message: page.trouble.append(message.text))
        page.goto(address)
        yield page


def test_it_opens_with_the_decision_and_needs_no_other_file(page, analysis):
    sections = [section.get_attribute("id") for section in page.locator("section").all()]
    assert sections == ["decision", "warnings", "data", "ranking", "parameters", "diagnostics", "policy"]
    assert page.locator("#decision h2").inner_text() == analysis.policy.instruction
    assert page.locator("#warnings li").count() == len(analysis.warnings)
    assert "running to failure" in page.locator("#decision").inner_text()
    assert page.trouble == []


def test_every_plot_is_drawn(page):
    inked = """image => {
        const canvas = new OffscreenCanvas(300, 100).getContext('2d');
        canvas.drawImage(image, 0, 0, 300, 100);
        return new Set(new Uint32Array(canvas.getImageData(0, 0, 300, 100).data.buffer)).size;
    }"""
    colours = [image.evaluate(inked) for image in page.locator("img").all()]
    assert len(colours) == 4 and min(colours) > 200


def test_names_are_shown_as_text(page):
    assert page.title() == f"Maintenance report: {NAME}"
    assert page.locator("script").count() == 0
    assert page.locator("#parameters td").first.inner_text() == NAME


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_results_show_as_escaped_tables_in_a_notebook(analysis):
    for result in (analysis, analysis.comparison, analysis.model, analysis.policy):
        html = result._repr_html_()
        assert "<table>" in html and "&lt;script&gt;" in html and "<script>" not in html
        assert "<script>" in repr(result)
