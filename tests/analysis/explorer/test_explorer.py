"""The explorer: its server's guards, and its page in Chromium."""

import contextlib
import http.client
import json
import shutil
import signal
import subprocess
import tomllib
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright
from support import (
    COMMAND,
    call,
    contents,
    edit,
    effects_in,
    gap,
    without_manifests,
)

from epistrata.analysis.explorer.session import Session
from epistrata.analysis.explorer.simulating import QuickSimulator
from epistrata.analysis.report.words import effects_in_words
from epistrata.analysis.results.opening import load_results
from epistrata.analysis.summaries import thinned
from epistrata.generator.settings.scenario import Scenario

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
MARKUP = "<img src=x onerror=alert(1)>"
RULE = {"watch": "deaths", "close_above": 0.3, "reopen_below": 0.1}


@contextlib.contextmanager
def exploring(folder):
    command = [COMMAND, "explore", folder, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().split()[1]
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


@pytest.fixture(scope="module")
def server(finished_run, tmp_path_factory):
    folder = shutil.copytree(finished_run[0], tmp_path_factory.mktemp("explored") / "results")
    with exploring(folder) as process:
        process.folder = folder
        yield process


def send(server, path, body=None, **headers):
    """A path with no slash in front is under the token."""
    address = urlsplit(server.address)
    connection = http.client.HTTPConnection(address.hostname, address.port)
    path = path if path.startswith("/") else address.path + path
    body = json.dumps(body) if isinstance(body, dict) else body
    with contextlib.closing(connection):
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_it_listens_on_loopback_and_needs_the_token_and_its_own_host(server):
    listening = [c for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"]
    assert [connection.laddr.ip for connection in listening] == ["127.0.0.1"]
    before, token = contents(server.folder), urlsplit(server.address).path
    for path, body in (("", None), ("facts", None), ("static/explorer.js", None), ("answer", {})):
        assert send(server, path, body)[0] == send(server, path, body, Host="localhost:9")[0] == 200
    for path, body in (("", None), ("static/explorer.js", None), ("save", {"name": "a"})):
        for wrong in ("/", "/wrong/", f"{token[:-2]}/", "/%C3%A9/"):
            assert send(server, wrong + path, body)[0] == 403
        for header in (
            {"Host": "other.example"},
            {"Host": "localhost.example"},
            {"Origin": "null"},
        ):
            assert send(server, path, body, **header)[0] == 403
    assert send(server, "static/../server.py")[0] == 403
    assert contents(server.folder) == before


@pytest.mark.parametrize(
    ("path", "body", "expected"),
    [
        ("answer", "[1]", "JSON object"),
        ("answer", "[" * 60_000, "more than 32 levels deep"),
        ("answer", b"\xff\xfe\xfd", "JSON object"),
        ("answer", '{"reaction": NaN}', "is no elasticity"),
        ("answer", {"change": [{"from": "2030-01-01", "schools": "open"}]}, "outside the model"),
        ("answer", {"change": [{"work": 0.5}]}, "epistrata scenario"),
        ("answer", {"rule": [RULE | {"delay_days": 10**9}]}, "delay_days"),
        ("save", {"name": "../../mine"}, "cannot name a scenario"),
        ("save", {"name": "a", "description": "two\nlines"}, "one plain line"),
        ("download", {}, "name: missing"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_gets_its_reason(server, path, body, expected):
    status, text = send(server, path, body)
    assert (status, expected in json.loads(text)["error"]) == (400, True), text


def test_a_large_request_is_refused_unread(server):
    assert send(server, "answer", "{}" + " " * 60_000)[0] == 200
    assert send(server, "answer", "", **{"Content-Length": "70000"})[0] == 400


def test_a_port_in_use_is_named(server):
    port = urlsplit(server.address).port
    status, printed = call("explore", server.folder, "--port", port, "--no-browser")
    assert (status, f"Port {port} cannot be used" in printed) == (1, True)


def test_the_quick_answers_are_those_of_a_scenario(finished_run):
    results, days = load_results(finished_run[0]), ["2020-09-07", "2020-09-09"]
    plain, draws = results.simulator(), thinned(results.draws, 100)
    quick = QuickSimulator(plain)
    for keys in (
        *({"change": [{"from": day, "schools": "partial"}]} for day in days),
        {"change": [{"schools": "open"}], "reaction": 0.3},
        {"rule": [RULE]},
    ):
        scenario = Scenario(name="a", **keys)
        found, right = (one.curves(scenario, draws)["deaths"] for one in (quick, plain))
        assert gap(found, right) < 1e-3 < gap(quick.curves("observed", draws)["deaths"], right)


def test_released_results_are_explored_and_left_as_they_are(released):
    before, session = contents(released), Session(released, None)
    (saved,) = session.facts()["saved"]
    words = session.answer(saved)["words"]
    assert [line["outcome"] for line in words[2:]] == [
        "Peak hospital pressure",
        "Schooling lost per pupil",
    ]
    assert "converged" in session.page()
    assert contents(released) == before


def test_the_words_give_the_direction_and_its_doubt():
    spread = np.linspace(-1, 1, 201)
    same = np.full(201, 1000.0)
    observed = {
        "deaths": same,
        "infections": same,
        "peak_hospital_occupancy": same,
        "student_weeks_lost": same,
    }
    scenario = observed | {
        "deaths": 800 + 100 * spread,
        "infections": 1022 + 100 * spread,
        "student_weeks_lost": 5.2 * same,
    }
    assert [(w["change"], w["detail"]) for w in effects_in_words(observed, scenario, 100)] == [
        ("20% fewer", "Likely from 30% fewer to 10% fewer. About 200 fewer."),
        ("2.2% more", "Likely from 7.3% fewer to 12% more. About 22 more. It could go either way."),
        ("No change", "About 1,000 either way."),
        ("52.0 weeks", "That is 100 student-years. In fact each pupil lost 10.0 weeks."),
    ]


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the path")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@contextlib.contextmanager
def visiting(browser, address, **device):
    """The page must raise no error, and ask nothing of any other address."""
    context = browser.new_context(**{"viewport": {"width": 1366, "height": 768}} | device)
    page, errors, asked = context.new_page(), [], []
    page.set_default_timeout(300_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: asked.append(request.url))
    page.goto(address)
    answered(page)
    yield page
    context.close()
    assert errors == [url for url in asked if not url.startswith((address, "blob:"))] == []


def answered(page):
    page.wait_for_selector("#answer[aria-busy=false]")
    return dict(
        zip(
            *(page.locator(f"#words {s}").all_inner_texts() for s in ("dt", ".change")), strict=True
        )
    )


def week(page, monday):
    return page.get_by_label(f"Week of {monday}:")


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return tomllib.loads(download.value.path().read_text())


def spells(page):
    return [(str(c["from"]), str(c["to"]), c["schools"]) for c in downloaded(page)["change"]]


def picture(page):
    return page.locator("[data-output=deaths] canvas").evaluate("canvas => canvas.toDataURL()")


def test_dragging_closes_and_opens_weeks(browser, server):
    with visiting(browser, server.address) as page:
        start, before = answered(page), picture(page)
        assert start["Deaths"] == start["Years of life lost"] == "No change"
        assert page.inner_text("#status") == "converged"
        assert "Read these answers with care" in page.inner_text("details")
        week(page, "28 September 2020").drag_to(week(page, "7 September 2020"))
        closed = answered(page)
        assert spells(page) == [("2020-09-07", "2020-10-04", "closed")]
        lost = [float(words["Schooling lost per pupil"].split()[0]) for words in (start, closed)]
        assert lost[1] - lost[0] == pytest.approx(4, abs=0.11)
        assert closed["Deaths"] != "No change"
        assert picture(page) != before

        week(page, "14 September 2020").click()
        assert [status for *_, status in spells(page)] == ["closed", "open", "closed"]
        page.click("#reset")
        assert (answered(page), picture(page)) == (start, before)


def test_the_keyboard_does_it_all(browser, server):
    with visiting(browser, server.address) as page:
        keys = ["Tab"] * 12
        while not page.evaluate("document.activeElement.matches('.week')"):
            page.keyboard.press(keys.pop())
        for key in ["ArrowRight"] * 36 + ["Space", "ArrowRight", "ArrowRight"]:
            page.keyboard.press(key)
        page.keyboard.down("Shift")
        for _ in range(2):
            page.keyboard.press("ArrowRight")
        page.keyboard.up("Shift")
        expect(week(page, "5 October 2020")).to_be_focused()
        assert "closed. It was open." in week(page, "5 October 2020").get_attribute("aria-label")
        assert spells(page) == [
            ("2020-09-07", "2020-09-13", "closed"),
            ("2020-09-21", "2020-10-11", "closed"),
        ]
        week(page, "5 October 2020").focus()
        for key in ("Tab", "Space"):
            page.keyboard.press(key)
        expect(page.locator("#by-rule")).to_be_checked()


@pytest.mark.slow
def test_a_rule_and_a_reaction_are_set_saved_and_loaded(browser, server):
    with visiting(browser, server.address) as page:
        page.check("#by-rule")
        ruled = answered(page)
        assert page.get_by_label("100% chance of being closed").count()
        page.check("#react")
        reacting = answered(page)
        assert reacting != ruled
        page.fill("#reopen_below", "1e6")
        page.keyboard.press("Tab")
        expect(page.locator("#problem")).to_contain_text("cannot be above")
        page.select_option("#watch", "spare_beds")
        shown = answered(page)
        expect(page.locator("#problem")).to_be_hidden()

        page.fill("#name", "When beds fill")
        page.fill("#description", MARKUP)
        page.click("#save")
        page.wait_for_selector("#kept:has-text('Saved as')")
        stored = tomllib.loads((server.folder / "scenarios/when-beds-fill.toml").read_text())
        assert stored == downloaded(page)
        assert (stored["description"], stored["rule"][0]["close_above"]) == (MARKUP, 0.5)
        assert "when-beds-fill" in {*effects_in(server.folder)["scenario"]}
        assert MARKUP not in (server.folder / "report.html").read_text()

        # Playwright declines the question whether to replace it.
        before = contents(server.folder)
        page.uncheck("#react")
        page.click("#save")
        page.wait_for_selector("#kept:has-text('already have')")
        assert contents(server.folder) == before
        page.reload()
        answered(page)
        page.select_option("#saved", "when-beds-fill")
        assert (answered(page), page.input_value("#description")) == (shown, MARKUP)
        page.fill("#name", MARKUP)
        page.click("#download")
        expect(page.locator("#kept")).to_contain_text("<img")
        assert page.locator("img").count() == 0


def test_on_a_phone_with_a_strange_name_and_no_convergence(browser, results):
    without_manifests(results)
    edit(results / "run.json", '"country": "Exemplia', f'"country": "{MARKUP}')
    edit(results / "run.json", '"r_hat": {', '"r_hat": {"stuck": 2,')
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
    with exploring(results) as server, visiting(browser, server.address, **phone) as page:
        assert MARKUP in page.inner_text("h1")
        expect(page.get_by_role("alert").first).to_contain_text("has not converged")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        week(page, "7 September 2020").tap()
        answered(page)
        expect(page.locator("#summary")).to_be_in_viewport()
        assert spells(page) == [("2020-09-07", "2020-09-13", "closed")]
