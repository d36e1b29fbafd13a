"""The manual builds, its links lead somewhere, and the API page is complete."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import pytest
from markdown.extensions.toc import slugify

import rlbridge as rl

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *ROOT.glob("vignettes/*.md")]
API = (ROOT / "docs/api.md").read_text("utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def test_the_site_builds_strictly(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    assert (tmp_path / "vignettes/figures/pups-sizes.png").exists()


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_work_in_the_repository(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [slugify(heading, "-") for heading in headings], link


def test_the_api_page_has_exactly_the_exports():
    exports = {
        *rl.__all__,
        *(f"simulate.{name}" for name in rl.simulate.__all__),
        *(f"datasets.{name}" for name in rl.datasets.__all__),
    }
    assert set(re.findall(r"`rl\.([\w.]+)`", API)) == exports
    assert all(f"`{name}`" in API for name in rl.datasets.names())


def members(kind):
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    return {name for name in names if not name.startswith("_")}


def fit_classes(kind):
    return [kind, *(found for child in kind.__subclasses__() for found in fit_classes(child))]


def documented_members(model):
    """The members in the sections that apply to a model, and in the rows that name it."""
    fits = API.partition("\n## Fits\n")[2].partition("\n## ")[0]
    names = set()
    for section in fits.split("\n### ")[1:]:
        introduction = section.partition("\n|")[0]
        for row in re.findall(r"^\| `.*", section, re.MULTILINE):
            *models, listed, _ = row.strip("|").split(" | ")
            scope = re.findall(r"`(\w+)`", models[0] if models else introduction)
            if not scope or model in scope:
                names.update(re.findall(r"`(\w+)", listed))
    return names


@pytest.mark.parametrize("model", re.findall(r"`rl\.(\w+)`", API.split("\n## ")[1]))
def test_the_api_page_has_exactly_the_members_of_each_fit(model):
    returned = getattr(rl, model).__annotations__["return"]
    assert documented_members(model) == set().union(*map(members, fit_classes(returned)))
