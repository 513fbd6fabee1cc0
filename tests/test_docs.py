import json
import re
import shlex
import shutil
import sys

import pytest
from processes import ROOT, finished, run_into
from processes import netopt as netopt_command

import netopt
from netopt.config import experiment
from netopt.links.settings import Outage

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
COURSE = ROOT / "configs/course"


def blocks(language, pages=PAGES):
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


def statuses(outcome):
    return {run.status for run in getattr(outcome, "runs", [outcome])}


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_converge(config):
    assert netopt.check(config)["notes"] == []
    assert statuses(netopt.run(config)) == {"converged"}


def test_configs_in_the_docs_converge_or_are_those_of_the_course(write):
    lessons = {path.read_text() for path in COURSE.glob("*.yaml")}
    assert lessons < set(blocks("yaml"))
    for block in set(blocks("yaml")) - lessons:
        assert statuses(netopt.run(write("c.yaml", block))) == {"converged"}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "\nnetopt " in "\n" + "".join(blocks("sh", [page]))], ids=lambda page: page.stem
)
@pytest.mark.slow
def test_commands_in_the_docs_succeed(page, tmp_path, command):
    """Commands that install, and those for a cluster, are left out: they have scripts of their own."""
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    for line in "".join(blocks("sh", [page])).splitlines():
        line, _, file = line.partition(" > ")
        program, *arguments = shlex.split(line, comments=True)
        if program == "netopt" and "-n" in arguments:
            done = netopt_command(*arguments, cwd=tmp_path)
            assert done.returncode == 0, done.stderr
        elif program == "netopt":
            status, out, error = command(*arguments)
            assert status == 0, error
            (tmp_path / (file or "log")).write_text(out)


@pytest.mark.launches
@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.slow
def test_scripts_in_the_docs_and_the_notebook_run(write, tmp_path, ranks):
    cells = json.loads((ROOT / "docs/course/tour.ipynb").read_text())["cells"]
    sources = blocks("python") + ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    done = finished([sys.executable, write("all.py", "\n".join(sources))], ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Converged" in done.stdout, done.stderr
    assert "Used up" not in done.stdout, done.stderr


@pytest.mark.launches
def test_the_example_of_a_method_is_short_and_runs_on_three_ranks(tmp_path):
    source = (COURSE / "diffusion.py").read_text()
    config = COURSE / "diffusion.yaml"
    assert source in blocks("python")
    assert len(source.splitlines()) <= 20
    method = {"kind": "python", "file": "diffusion.py"}
    summary = run_into(tmp_path / "out", config, "--set", f"method={method}", ranks=3)
    assert summary["ranks"] == 3
    assert summary["objective"] == netopt.run(config, {"method": method}).objective
    assert summary["gap"] < 1e-3


def test_the_reference_names_every_kind_and_key():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("config.md", "links.md"))
    kinds = {**experiment.GRAPHS, **experiment.PROBLEMS, **experiment.METHODS}
    models = [*kinds.values(), *experiment.PROBLEMS.values(), netopt.Stop, netopt.Record, netopt.Links, Outage]
    keys = {field.alias or key for model in models for key, field in model.model_fields.items()}
    assert {name for name in {*kinds, *keys} - {"kind"} if f"`{name}`" not in text} == set()


def test_the_python_page_names_every_public_name():
    text = (ROOT / "docs/python.md").read_text()
    assert [name for name in netopt.__all__ if not re.search(rf"`{name}\b", text)] == ["__version__"]


def test_links_and_named_files_lead_somewhere():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), (page, link)
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in anchors, (page, anchor)
        for name in re.findall(r"`(\w+/[\w/]+\.(?:py|yaml|sh|c))`", page.read_text()):
            assert any((ROOT / folder / name).exists() for folder in ("", "netopt", "tests")), (page, name)


def test_the_architecture_page_names_what_its_files_define():
    text = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(r"(?m)\| (`\w+`[^|]*) \| `([\w/]+\.py)` \|$", text)
    assert len(rows) >= 20
    for names, file in rows:
        defined = re.findall(r"(?m)^\s*(?:def|class) (\w+)", (ROOT / "netopt" / file).read_text())
        assert set(re.findall(r"`(\w+)`", names)) <= set(defined), file
