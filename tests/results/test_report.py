"""The report, in headless Chromium."""

import contextlib
import html
import json
import shutil

import pytest
from processes import rows_of, run_into

import netopt

NAMES = ["</script><img src=x onerror=alert(1)>", "<b>&amp;", "$title", "é", "plain"]
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


@contextlib.contextmanager
def opened(browser, folder):
    address = netopt.report(folder).as_uri()
    page = browser.new_page()
    faults = []

    def note_if_foreign(request):
        if not request.url.startswith(("data:", address)):
            faults.append(request.url)

    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", note_if_foreign)
    page.goto(address)
    yield page
    assert faults == []
    page.close()


def arrows(page):
    script = (
        "lines => lines.map(line => [line.dataset.source, line.dataset.target, line.classList.contains('crossing')])"
    )
    return page.eval_on_selector_all("#messages line", script)


@pytest.mark.launches
@pytest.mark.parametrize(
    ("problem", "method"), [("xiao_boyd", {"tau": 3}), ("ridge", {}), ("xiao_boyd", {"kind": "center_free"})]
)
def test_each_step_of_the_replay_shows_the_logged_messages(browser, write, tmp_path, problem, method):
    ring = zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)
    write("edges.csv", "source,target\n" + "".join(f"{a},{b}\n" for a, b in ring))
    graph = {"file": "edges.csv", "partition": "blocks"}
    settings = {"graph": graph, "problem": {"kind": problem}, "method": method, "stop": {"steps": 40}}
    run_into(tmp_path / "out", write("c.yaml", json.dumps({**settings, "record": {"messages": True}})), ranks=2)
    log = rows_of(tmp_path / "out/messages.csv")
    rank = {name: place > 2 for place, name in enumerate(NAMES)}

    def logged(step):
        pairs = [(row["source"], row["target"]) for row in log if row["step"] == str(step)]
        return [[source, target, rank[source] != rank[target]] for source, target in pairs]

    with opened(browser, tmp_path / "out") as page:
        for step in range(12):
            assert arrows(page) == logged(step) != []
            page.click("#next")
        page.keyboard.press("ArrowLeft")
        assert arrows(page) == logged(11)
        page.select_option("#speed", "200")
        page.click("#play")
        page.get_by_text("Step 39:").wait_for()
        assert arrows(page) == logged(39)
        assert page.locator("#names text").all_text_contents() == [n[:24] for n in NAMES]
        assert page.locator("img").count() == 1
        assert page.locator("b").count() == 0


def test_a_large_run_is_capped_and_says_so_and_needs_no_flag(browser, tmp_path):
    config = {
        "graph": {"kind": "grid", "rows": 40, "columns": 40},
        "problem": {"kind": "xiao_boyd"},
        "stop": {"epochs": 2},
    }
    netopt.run(config, out=tmp_path)
    first = netopt.run(config, {"record.messages": True}).messages[:2, 1:].astype(str).tolist()
    with opened(browser, tmp_path) as page:
        text = page.inner_text("body")
        assert "the first 100 of 3,200 steps" in text
        assert "of 1,600 nodes" in text
        assert "kind: grid" in text
        assert [arrow[:2] for arrow in arrows(page)] == first
        assert page.locator("#nodes circle").count() <= 200


def test_the_report_of_a_consensus_run_says_how_far_the_estimates_differ(tmp_path):
    result = netopt.run({"graph": {"kind": "ring", "nodes": 5}, "problem": {"kind": "consensus"}}, out=tmp_path)
    text = html.unescape(netopt.report(tmp_path).read_text("utf-8"))
    assert f"  agreement   the nodes' estimates differ by up to {result.feasibility:.2g}\n" in text
    assert f"  estimates   {result.x.mean():.8g}; they differ by up to {result.feasibility:.2g}\n" in str(result)
