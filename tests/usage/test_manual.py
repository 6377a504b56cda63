"""The manual names only what exists, and the README's commands work."""

import re
from pathlib import Path

import pytest
from running import shell

ROOT = Path(__file__).parents[2]
README, PAGES = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))


def anchors(page):
    titles = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]+`", "", page.read_text("utf-8"))
    for link in re.findall(r"\]\((?!https:)(\S+?)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in README.read_text()] == []


@pytest.mark.parametrize("name", ["methods.md", "architecture.md"])
def test_the_code_and_the_tests_that_are_cited_exist(name):
    text = (ROOT / "docs" / name).read_text("utf-8")
    sources = [path for top in ("ddcouple", "tests") for path in (ROOT / top).rglob("*.[pc]*")]
    files = re.findall(r"`([\w/]+\.(?:py|c))`", text)
    assert files
    for file in files:
        assert any(str(path).endswith(f"/{file}") for path in sources), file
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests/methods").glob("*.py"))
    for test in re.findall(r"`(test_\w+)`", text):
        assert f"def {test}(" in tests, test


def test_the_readmes_own_case_runs(tmp_path):
    commands = README.read_text().split(". .venv/bin/activate\n")[1].split("```")[0]
    done = shell(commands, tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    for name in re.findall(r"`(plate-hole\.out/.*?)`", README.read_text()):
        assert (tmp_path / name).exists()
