import re
import sys

import pytest
from processes import ROOT, finished

import netopt
from netopt.config import experiment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_converge(config):
    assert netopt.check(config)["notes"] == []
    assert netopt.run(config).status == "converged"


def test_configs_in_the_docs_converge(write):
    assert {netopt.run(write("c.yaml", block)).status for block in blocks("yaml")} == {"converged"}


@pytest.mark.parametrize("ranks", [None, 2])
def test_scripts_in_the_docs_run(write, tmp_path, ranks):
    script = write("all.py", "".join(block + "\n" for block in blocks("python")))
    done = finished([sys.executable, script], ranks=ranks, cwd=tmp_path, env={"MPLBACKEND": "Agg"})
    assert done.returncode == 0 and "Converged" in done.stdout, done.stderr


def test_the_reference_names_every_kind_and_key():
    page = (ROOT / "docs/config.md").read_text()
    kinds = {
        **experiment.GRAPHS,
        **experiment.PROBLEMS,
        **experiment.METHODS,
        "stop": netopt.Stop,
        "record": netopt.Record,
    }
    keys = {field.alias or key for model in kinds.values() for key, field in model.model_fields.items()}
    assert {name for name in {*kinds, *keys} - {"kind", "stop", "record"} if f"`{name}`" not in page} == set()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []
