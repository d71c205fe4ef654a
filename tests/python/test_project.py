"""The project holds together: its layers, its source lists, its versions and its documents."""

import re

import pytest

import thalweg
from support import fortran
from support.shared import ROOT

LAYERS = {
    "fortran/core": 0,
    "fortran/linalg": 1,
    "fortran/derivatives": 2,
    "fortran/iteration": 3,
    "fortran/solvers": 4,
    "fortran/imsl": 5,
    "python/binding": 5,
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def sources(folder):
    return [p for p in (ROOT / folder).rglob("*") if p.suffix in (".f90", ".fypp", ".c")]


def test_dependencies_point_one_way():
    texts = [(folder, path.read_text()) for folder in LAYERS for path in sources(folder)]
    home = {name: f for f, text in texts for name in re.findall(r"^module (\w+)$", text, re.M)}
    for folder, text in texts:
        for name in re.findall(r"^\s*use (\w+)", text, re.M):
            used = home.get(name, folder)
            assert used == folder or LAYERS[used] < LAYERS[folder], f"{folder} uses {name}"


def test_every_source_file_is_built():
    listed = {
        (build.parent / name).resolve()
        for build in [*ROOT.glob("fortran/**/meson.build"), ROOT / "python/meson.build"]
        for name in re.findall(r"'([\w/.]+)'", build.read_text())
    }
    assert [path for folder in LAYERS for path in sources(folder) if path not in listed] == []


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
