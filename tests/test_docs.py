"""The manual says what was measured, and its Python runs."""

import re
from collections import Counter

import findings
import pytest
from findings import BLOCK, ROOT, STORED

PAGES = {page.relative_to(ROOT).as_posix(): page.read_text("utf-8") for page in findings.pages()}
README = PAGES["README.md"]


def python_in(text):
    return "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if BLOCK.search(text)])
def test_a_page_shows_its_tables_as_they_are_stored(page):
    assert PAGES[page] == findings.filled(PAGES[page]), "Run: python benchmarks/findings.py"


def test_each_stored_table_stands_once():
    shown = Counter(key for text in PAGES.values() for key in BLOCK.findall(text))
    stored = [(file.stem, name) for file in STORED.glob("*.json") for name in findings.read(file)]
    assert stored
    assert shown == Counter(stored)


@pytest.mark.parametrize("page", [page for page in PAGES if page.startswith("docs/findings/")])
def test_no_table_of_findings_is_written_by_hand(page):
    assert not re.findall(r"(?m)^.*\| -?[\d.,%]+ .*\|$", BLOCK.sub("", PAGES[page]))


def test_each_headline_stands_in_a_table_on_the_page_that_it_links():
    section = README.split("## Headline figures")[1].split("\n## ")[0]
    headlines = re.findall(r"(?m)^- .*(?:\n  .*)*", section)
    assert headlines
    for headline in headlines:
        page = PAGES[re.search(r"\]\(([^)#]+)", headline)[1]]
        tables = "".join(block[0] for block in BLOCK.finditer(page))
        claimed, measured = (set(re.findall(r"\d(?:[\d,.]*\d)?", x)) for x in (headline, tables))
        assert claimed, headline
        assert claimed <= measured, headline


def test_each_page_that_the_source_names_exists():
    layers = [file.parent for file in ROOT.glob("*/__init__.py")]
    files = [
        f for layer in layers for kind in ("py", "toml", "html") for f in layer.rglob(f"*.{kind}")
    ]
    named = {page for f in files for page in re.findall(r"docs/[\w/-]+\.md", f.read_text("utf-8"))}
    assert "docs/backup.md" in named
    assert named <= PAGES.keys()


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
            assert ((ROOT / page).parent / target).exists(), f"{page}: {target}"


@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if page != "README.md" and python_in(text)]
)
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The file that data.md reads.
    (tmp_path / "load.csv").write_text("time,Netzlast\n2025-01-01 00:00,5\n2025-01-01 01:00,6\n")
    exec(python_in(PAGES[page]), {})


@pytest.mark.slow
def test_the_readmes_example_scores_what_it_claims(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(python_in(README), {})
    claimed = float(re.search(r"scores\s+about\s+(\d\.\d+)", README)[1])
    printed = float(re.search(r"score (-?\d\.\d+)", capsys.readouterr().out)[1])
    # Processors round differently, which is as good as another seed.
    assert printed == pytest.approx(claimed, abs=0.1)
