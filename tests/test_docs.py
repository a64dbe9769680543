"""Every Python example in the README and the manual runs, page by page, beside the demo's output."""

import re
import shutil

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import icefuzz_xr as ix
from icefuzz_xr.cli import main

from . import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    blocks = re.findall(
        r"(<!-- not run: .+ -->\s*)?^```python\n((?s:.*?))^```", page.read_text("utf-8"), re.M
    )
    return [code for excuse, code in blocks if not excuse]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "icefuzz_demo"
    result = CliRunner().invoke(main, ["demo", "-o", str(folder)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    try:
        for code in examples(page):
            exec(compile(code, str(page), "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    stages = [
        ix,
        ix.archive,
        ix.environment,
        ix.evaluate,
        ix.fuzzy,
        ix.io,
        ix.particles,
        ix.plot,
        ix.simulate,
        ix.spectral,
    ]
    assert [name for stage in stages for name in stage.__all__ if not re.search(rf"[`.]{name}\b", page)] == []
