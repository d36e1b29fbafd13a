"""Puts vignettes/ in the site. In the repository it is beside docs/, and in the site inside it."""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    for path in sorted((root / "vignettes").rglob("*")):
        if path.suffix in (".md", ".png"):
            name = path.relative_to(root).as_posix()
            files.append(File(name, str(root), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    markdown = markdown.replace("../vignettes/", "vignettes/").replace("](../docs/", "](../")
    # GitHub needs a bar in a table's code escaped; Python-Markdown would show the backslash.
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
