import ast
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tbcalib.catalogue import BUILT_IN

ROOT = Path(__file__).parent.parent
PACKAGES = {"calibration": "tbcalib", "data": "tbcalib/data", "models": "tbcalib/models", "priors": "tbcalib/priors"}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_libraries_that_are_imported_are_those_that_are_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    requirements = [*project["dependencies"], *extras["explore"], *extras["cluster"]]
    declared = {re.match(r"[\w-]+", line)[0] for line in requirements}
    imported = {name.split(".")[0] for folder in PACKAGES for name in imports(folder)} - sys.stdlib_module_names
    imported -= {
        "tbcalib",
        "sunode",
        "arviz_plots",
        "arviz_stats",
    }  # sunode is not for pip, and ArviZ 1 brings its parts.
    known = packages_distributions()
    providers = {name: {package.lower().replace("_", "-") for package in known[name]} for name in imported}
    assert [name for name, packages in providers.items() if not packages & declared] == []
    needed = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    assert needed - set().union(*providers.values()) <= {"arviz"}  # It is imported by name, when it is first used.


def test_models_need_only_sympy_and_numpy():
    assert {name.split(".")[0] for name in imports("models")} - sys.stdlib_module_names == {"numpy", "sympy", "tbcalib"}


def test_shared_code_names_no_model():
    """HIV is a stratum and a subject of data too, so only its model's module is looked for."""
    names = "|".join(name for name in BUILT_IN if name != "hiv")
    naming = re.compile(rf"(?<![A-Za-z])({names})(?![a-z])|(models|catalogue)(\.| import )hiv")
    shared = [path for path in (ROOT / "calibration").rglob("*.py") if not {"catalogue", "studies"} & set(path.parts)]
    assert len(shared) > 100
    without_examples = {path: re.sub(r">>>.*", "", path.read_text("utf-8")) for path in shared}
    assert [path.name for path, text in without_examples.items() if naming.search(text)] == []


@pytest.mark.parametrize("folder", ["solvers", "inference", "questions", "report"])
def test_the_machinery_names_no_other_disease(folder):
    files = [path for path in (ROOT / "calibration" / folder).rglob("*.*") if path.suffix != ".pyc"]
    assert not [path for path in files if re.search(r"(?i)(?<![a-z])(hiv|malaria|covid)", path.read_text("utf-8"))]


def test_the_wheel_has_every_module_and_data_file_and_nothing_else(tmp_path):
    for folder in PACKAGES:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    expected = {
        f"{package}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, package in PACKAGES.items()
        for path in (tmp_path / folder).rglob("*")
        if path.is_file()
    }
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected
