"""MkDocs hooks that make a site of pages which are written to be read in the repository."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent.parent
TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"\[([^]\n]+)\]\((?!https?:)([^)#\s]+)(#[^)\s]*)?\)")


def on_files(files: Files, config: Any) -> Files:
    for source, name in TOP_PAGES.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The site has no source files, so a link to one becomes its path."""
    folder = ROOT if page.file.src_uri in TOP_PAGES.values() else ROOT / "docs"

    def for_site(link: re.Match[str]) -> str:
        text, target, anchor = link.groups("")
        if not (folder / target).exists():
            return link[0]  # MkDocs will report it
        path = (folder / target).resolve().relative_to(ROOT).as_posix()
        if path in TOP_PAGES or path.startswith("docs/"):
            return f"[{text}]({TOP_PAGES.get(path, path.removeprefix('docs/'))}{anchor})"
        return f"`{path}`" if path.endswith(text.strip("`/")) else f"{text} (`{path}`)"

    return LINK.sub(for_site, markdown)
