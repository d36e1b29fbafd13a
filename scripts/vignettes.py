"""Runs the Python blocks of Markdown pages, and rewrites their output and figures in place.

    python -m scripts.vignettes [PAGE ...]

What a block prints goes in a `text` block directly below it. If its last line gives a figure,
that is saved under the name in the image link that follows.
"""

import ast
import contextlib
import io
import os
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from rlbridge import RLBridgeWarning

FOLDER = Path(__file__).resolve().parents[1] / "vignettes"
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<stored>.*?)^```\n)?"
    r"(?P<link>\n!\[[^\]]*\]\((?P<image>[^)]+)\)\n)?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")
# In a cross-check: the software versions, and the rounding error of a value that agrees.
MACHINE_SPECIFIC = re.compile(r"^(R|Python) side .*$|\S+(?= +\S+ +agrees$)", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    """A block that has run. `stored` and `image` are what the page has below it."""

    code: str
    stored: str | None
    image: str | None
    output: str
    figure: Figure | None


def vignettes() -> list[Path]:
    return [page for page in sorted(FOLDER.glob("*.md")) if BLOCK.search(page.read_text("utf-8"))]


def run(page: Path) -> list[Block]:
    """Run a page's blocks in order, in a fresh namespace and a temporary folder."""
    text, namespace, blocks = page.read_text("utf-8"), {"__name__": "__main__"}, []
    with _temporary_folder(), pd.option_context("display.width", 100, "display.max_columns", 30):
        for match in BLOCK.finditer(text):
            # Leading newlines give a traceback the page's own line numbers.
            code = "\n" * text.count("\n", 0, match.start("code")) + match["code"]
            output, value = _execute(code, str(page), namespace)
            figure = value if isinstance(value, Figure) else None
            blocks.append(Block(match["code"], match["stored"], match["image"], output, figure))
    return blocks


def same_output(stored: str, output: str) -> bool:
    """Whether two outputs differ only in spacing, versions and the last digit of decimals."""
    old, new = (NUMBER.split(MACHINE_SPECIFIC.sub("", text)) for text in (stored, output))
    if [part.split() for part in old[::2]] != [part.split() for part in new[::2]]:
        return False
    return all(
        abs(float(a) - float(b)) <= max(1.5 * min(_unit(a), _unit(b)), 1e-6 * abs(float(a)))
        for a, b in zip(old[1::2], new[1::2], strict=True)
    )


def rewrite(page: Path) -> None:
    blocks = iter(run(page))

    def refreshed(match: re.Match[str]) -> str:
        block = next(blocks)
        if block.figure and block.image:
            _save(block.figure, page.parent / block.image)
        shown = f"\n```text\n{block.output}```\n" if block.output else ""
        return f"```python\n{block.code}```\n{shown}{match['link'] or ''}"

    page.write_text(BLOCK.sub(refreshed, page.read_text("utf-8")), "utf-8")


@contextlib.contextmanager
def _temporary_folder() -> Iterator[None]:
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def _execute(code: str, filename: str, namespace: dict[str, Any]) -> tuple[str, Any]:
    """What the code prints, rlbridge's warnings included, and the value of its last line."""
    tree = ast.parse(code, filename)
    last = None
    if isinstance(statement := tree.body[-1], ast.Expr):
        last = statement.value
        tree.body.pop()
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", RLBridgeWarning)
        warnings.showwarning = _show_warning
        exec(compile(tree, filename, "exec"), namespace)
        value = last and eval(compile(ast.Expression(last), filename, "eval"), namespace)
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()), value


def _show_warning(
    message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any
) -> None:
    ours = issubclass(category, RLBridgeWarning)
    text = textwrap.fill(f"{category.__name__}: {message}", 96)
    print(text, file=sys.stdout if ours else sys.stderr)


def _unit(number: str) -> float:
    """The value of a decimal's last printed digit."""
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is about a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=110)
    path.parent.mkdir(exist_ok=True)
    Image.open(full).convert("RGB").quantize(256).save(path, optimize=True)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or vignettes():
        print(page.name, flush=True)
        rewrite(page)
