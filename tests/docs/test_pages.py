"""The manual says what the package does."""

import importlib
import inspect
import re
from dataclasses import fields

import pytest
from matplotlib import pyplot
from support import ROOT

import qipm_pl as qipm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_MODULES = ["qipm_pl", "qipm_pl.circuits", "qipm_pl.devices", "qipm_pl.cvxpy", "qipm_pl.plots"]
WITHOUT_ARGUMENTS = {"BlockEncoding", "InputError", "QipmError", "Result", "Status"}


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def reference_section(heading):
    return text_of(ROOT / "docs/reference.md").split(f"\n## {heading}\n")[1].split("\n#")[0]


def documented(heading):
    """The names in the first column of the reference's table under this heading."""
    section = reference_section(heading)
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(\w+)", cell)}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, monkeypatch):
    pyplot.switch_backend("Agg")
    monkeypatch.chdir(ROOT)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {"__name__": "example"})


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_exported_names_are_those_of_the_reference(module):
    exported = importlib.import_module(module)
    assert set(exported.__all__) == documented(f"`{module}`")
    assert all(callable(getattr(exported, name)) for name in exported.__all__)


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_the_reference_gives_the_real_arguments_and_the_docstrings_explain_each(module):
    section, exported = reference_section(f"`{module}`"), importlib.import_module(module)
    for name in set(exported.__all__) - WITHOUT_ARGUMENTS:
        value = getattr(exported, name)
        real = list(inspect.signature(value).parameters)
        listed = re.search(rf"`{name}\((.*?)\)`", section)[1].replace("*", "").split(", ")
        assert listed in (real, [*real[: len(listed) - 1], "..."]), name
        entries = re.findall(r"^    ([\w, ]+):", inspect.getdoc(value).partition("Args:")[2], re.MULTILINE)
        assert set(real) <= set(", ".join(entries).split(", ")), name
    assert f".. automodule:: {module}\n" in reference_section("Every argument")


def test_the_index_holds_every_page():
    trees = re.findall(
        r"^```\{toctree\}\n(.*?)^```", text_of(ROOT / "docs/index.md"), re.DOTALL | re.MULTILINE
    )
    entries = set(re.findall(r"^\w\S*$", "".join(trees), re.MULTILINE))
    assert entries == {page.stem for page in PAGES[1:]} - {"index"} | {"demos/index"}


def test_reference_lists_every_argument_and_attribute():
    assert documented("Solving") == set(inspect.signature(qipm.solve).parameters) - {"method_options"}
    assert documented("Results") == {field.name for field in fields(qipm.Result)}


def test_readme_links_every_page_and_nothing_else():
    targets = {ROOT / link for link in re.findall(r"\]\((?!http)([^)#]+)", text_of(PAGES[0]))}
    assert all(target.exists() for target in targets)
    assert set(PAGES[1:]) - targets == {ROOT / "docs/index.md"}
