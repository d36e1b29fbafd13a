"""The examples of the README, the manual, the vignettes and the docstrings."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

from scripts.vignettes import BLOCK, NUMBER, rewrite, run, same_output, vignettes

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted((ROOT / "rlbridge").rglob("*.py"))


def cases(paths, code_of):
    """The files that have examples, marked if one calls R."""
    codes = {path: "\n".join(code_of(path.read_text("utf-8"))) for path in paths}
    return [
        pytest.param(
            path,
            id=path.relative_to(ROOT).as_posix(),
            marks=[pytest.mark.r] if re.search(r"rl\.validate\((?!.*SKIP)", code) else [],
        )
        for path, code in codes.items()
        if code
    ]


def blocks(text):
    return [match["code"] for match in BLOCK.finditer(text)]


def prompts(text):
    return re.findall(r">>> .*", text)


@pytest.mark.parametrize("page", cases(MANUAL, blocks))
def test_a_page_runs_and_any_output_that_it_shows_is_current(page):
    ran = run(page)
    assert len(ran) == page.read_text("utf-8").count("```python")
    for block in ran:
        assert block.stored is None or same_output(block.stored, block.output), block.output


@pytest.mark.parametrize("page", cases(vignettes(), blocks))
def test_a_vignette_is_current(page):
    for block in run(page):
        assert same_output(block.stored or "", block.output), f"`make vignettes`:\n{block.output}"
        assert (block.figure is None) == (block.image is None), block.code


@pytest.mark.parametrize("page", vignettes(), ids=lambda page: page.name)
def test_the_decimals_in_a_vignettes_prose_are_on_its_page(page):
    parts = page.read_text("utf-8").split("```")
    shown = [abs(float(number)) for number in NUMBER.findall(" ".join(parts[1::2]))]
    for quoted in re.findall(r"\d+\.\d+", " ".join(parts[::2])):
        half_unit = 0.5001 * 10.0 ** -len(quoted.partition(".")[2])
        assert any(abs(float(quoted) - number) <= half_unit for number in shown), quoted


@pytest.mark.parametrize("source", cases(SOURCES, prompts))
def test_docstrings(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    assert doctest.testmod(import_module(name)).failed == 0


@pytest.mark.parametrize(
    ("stored", "output", "same"),
    [
        ("a  1.234", "a 1.235", True),
        ("-0.00", "0.00", True),
        ("p = 1.239e-06", "p = 1.240e-06", True),
        ("R side  R 4.2.2", "R side  R 4.5.1", True),
        ("2.5  1.0e-11  2.2e-05  agrees", "2.5  -3.0e-09  2.2e-05  agrees", True),
        ("2.5  1.0e-11  2.2e-05  agrees", "2.5  1.0e-11  2.2e-05  differs", False),
        ("1.234", "1.236", False),
        ("1.234", "-1.234", False),
        ("p = 1.239e-06", "p = 1.239e-07", False),
        ("27 litters", "28 litters", False),
        ("1.0", "1.0 2.0", False),
        ("", "BoundaryWarning", False),
    ],
)
def test_which_outputs_count_as_the_same(stored, output, same):
    assert same_output(stored, output) == same


def test_rewriting_replaces_output_saves_figures_and_keeps_prose(tmp_path):
    first = "# Title\n\n```python\nx = 2\nprint(x)\n```\n"
    second = "\nProse.\n\n```python\nfrom matplotlib.figure import Figure\nFigure((x, x))\n```\n"
    stale, link = "\n```text\nstale\n```\n", "\n![Empty](figures/empty.png)\n"
    page = tmp_path / "page.md"
    page.write_text(first + stale + second + stale + link)
    rewrite(page)
    assert page.read_text() == first + "\n```text\n2\n```\n" + second + link
    assert (tmp_path / "figures/empty.png").read_bytes().startswith(b"\x89PNG")
