"""The manual is true: its snippets run, its links lead somewhere, and its tables are current."""

import re
import runpy
from pathlib import Path

import pytest

import l1ops

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")])
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def read(page):
    return page.read_text(encoding="utf-8")


@each_page
@pytest.mark.filterwarnings("error::l1ops.ConvergenceWarning")
def test_snippets_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for code, shown in re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", read(page), re.DOTALL):
        exec(compile(code, str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert not shown or printed == shown


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_support_table_is_what_the_methods_declare():
    assert runpy.run_path(ROOT / "docs/support_table.py")["table"]() in read(ROOT / "docs/choosing.md")


def test_every_public_name_is_in_the_reference_and_every_page_in_the_readme():
    words = set(re.findall(r"\w+", read(ROOT / "docs/api.md")))
    assert words >= {*l1ops.__all__, *l1ops.methods.__all__, *l1ops.plot.__all__, *l1ops.testing.__all__}
    assert all(f"docs/{page.name}" in read(ROOT / "README.md") for page in ROOT.glob("docs/*.md"))
