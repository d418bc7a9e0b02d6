"""The examples in the README and the docs run as they are written, and so do the notebooks."""

import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from examples import BLOCK
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
FIRST_COMMAND = "tbcalib run India --out runs/india"


@pytest.fixture
def home(india_run, tmp_path, monkeypatch):
    """A folder in which the README's first command has been run."""
    shutil.copytree(india_run, tmp_path / "runs" / "india")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def pages_with_examples():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    return [page for page in pages if re.search(r"^```(sh|python)$", page.read_text("utf-8"), re.M)]


@pytest.mark.parametrize("page", pages_with_examples(), ids=lambda page: page.name)
def test_examples_run(page, home, cli):
    """A block with a title is a file. `sh` and `python` blocks are run; `console` blocks need more than we have."""
    namespace, ran = {}, 0
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (home / title).write_text(code, "utf-8")
        elif language == "python":
            exec(code, namespace)
            ran += 1
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "tbcalib"
                ran += 1
                if not line.startswith(FIRST_COMMAND):
                    status, _, err = cli(*arguments)
                    assert status == 0, err
    assert ran


def test_the_readme_begins_with_the_command_that_the_tests_run():
    assert FIRST_COMMAND in (ROOT / "README.md").read_text("utf-8")


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


def test_every_page_is_in_the_sites_contents():
    listed = set(re.findall(r"(?m)^[\w-]+$", (ROOT / "docs" / "index.md").read_text("utf-8")))
    assert {page.stem for page in (ROOT / "docs").glob("*.md")} - listed == {"index"}


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, home):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, kernel_name="python3", resources={"metadata": {"path": str(home)}}).execute()
    assert any(cell.get("outputs") for cell in notebook.cells)
