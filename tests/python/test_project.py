"""The project holds together: its layers, its source lists, its versions and its documents."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

import thalweg
from support import fortran
from support.shared import ROOT

#: A row uses only earlier rows. Folders in one row do not use each other.
LAYERS = [
    ["fortran/core"],
    ["fortran/linalg"],
    ["fortran/derivatives"],
    ["fortran/iteration"],
    ["fortran/programs"],
    [f"fortran/solvers/{path.name}" for path in (ROOT / "fortran/solvers").iterdir()],
    ["fortran/drivers"],
    ["fortran/imsl", "python/binding"],
]
FOLDERS = {folder: level for level, row in enumerate(LAYERS) for folder in row}
PACKAGE = ROOT / "python/thalweg"
PACKAGE_LAYERS = [
    ["_core", "_status", "_typing", "_extras", "_scipy", "_threads"],
    ["_errors", "_plot"],
    ["_result"],
    ["_inputs"],
    ["_callbacks"],
    ["_run"],
    ["_minimize", "_fitting", "_quadratic"],
    ["_linear", "_roots"],
    ["_global", "_likelihood"],
    ["_imsl", "_cli"],
    ["imsl", "_released"],
    ["__init__", "__main__"],
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def sources(folder):
    return [p for p in (ROOT / folder).rglob("*") if p.suffix in (".f90", ".fypp", ".c")]


def test_fortran_dependencies_point_one_way():
    texts = [(folder, path.read_text()) for folder in FOLDERS for path in sources(folder)]
    home = {name: f for f, text in texts for name in re.findall(r"^module (\w+)$", text, re.M)}
    for folder, text in texts:
        for name in re.findall(r"^\s*use (\w+)", text, re.M):
            used = home.get(name, folder)
            assert used == folder or FOLDERS[used] < FOLDERS[folder], f"{folder} uses {name}"


def imported(path):
    """The package's modules that a file imports anywhere, as paths within the package."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for module in [base / name.name for name in node.names] if base.is_dir() else [base]:
                yield module.relative_to(PACKAGE).parts


def test_python_imports_point_one_way():
    level = {name: level for level, row in enumerate(PACKAGE_LAYERS) for name in row}
    graph = {
        path.relative_to(PACKAGE).with_suffix("").parts: set(imported(path))
        for path in PACKAGE.rglob("*.py")
    }
    for module, imports in graph.items():
        for used in imports:
            assert used[0] == module[0] or level[used[0]] < level[module[0]], (module, used)
    TopologicalSorter(graph).prepare()  # Raises if there is a cycle within a layer.


def test_every_citation_is_in_the_bibliography():
    citation = re.compile(r"\b([A-Z][a-z][\w-]+)(?:'s)?,? \(?((?:18|19|20)\d\d)\b")
    entries = (ROOT / "docs/bibliography.md").read_text().replace("é", "e").split("\n- ")
    for path in (path for folder in FOLDERS for path in sources(folder)):
        text = re.sub(r"\n *!>? ", " ", path.read_text())
        for name, year in citation.findall(text):
            if name != "Fortran":
                assert any(name in e and f"({year})" in e for e in entries), (path, name, year)


def test_every_source_file_of_the_imsl_interface_is_built():
    build = ROOT / "fortran/imsl/meson.build"
    listed = {build.parent / name for name in re.findall(r"'([\w/.]+)'", build.read_text())}
    assert [path for path in sources("fortran/imsl") if path not in listed] == []


def test_package_and_library_have_one_version():
    assert fortran.pkg_config("--modversion") == [thalweg.__version__]


def test_reasons_are_numbered_as_in_the_core():
    core = re.findall(r"status_(\w+) = (\d+)", (ROOT / "fortran/core/status.f90").read_text())
    assert {r.name.lower(): str(r.value) for r in thalweg.Reason} | {"running": "0"} == dict(core)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)[1]


def test_the_readme_example_runs(capsys):
    exec(first_block("README.md", "python"), {})
    assert "rate" in capsys.readouterr().out


def test_the_fortran_guide_example_runs(tmp_path):
    source = tmp_path / "guide.f90"
    source.write_text(first_block("docs/fortran-guide.md", "fortran"))
    assert fortran.run(fortran.build([source], tmp_path)).stdout.split() == ["8.0000", "0.6931"]
