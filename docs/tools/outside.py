"""A MkDocs hook that gives the site a page for each file outside docs/ that the manual links to.

So a link such as `../examples/bank.py` works both in a checkout and on the site.
"""

import os
import re
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
CODE = re.compile(r"`[^`\n]+`")
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def _address(path: Path) -> str:
    """Where a file of the repository is on the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _as_page(path: Path) -> str:
    name = path.relative_to(ROOT).as_posix()
    if path.is_dir():
        return f"# {name}/\n\nThis is a folder of the checkout.\n"
    text = path.read_text(encoding="utf-8")
    return text if path.suffix == ".md" else f"# {name}\n\n````{path.suffix[1:]}\n{text}````\n"


def on_files(files, config):
    """Follow the links from the manual's pages, and point each at its address on the site."""
    waiting = [Path(page.abs_src_path).resolve() for page in files.documentation_pages()]
    while waiting:
        path = waiting.pop()

        def relinked(link, path=path):
            target = (path.parent / link[0]).resolve()
            if not target.exists():
                raise PluginError(f"{path} links to {link[0]}, which does not exist")
            if _address(target) not in files.src_uris:
                files.append(File.generated(config, _address(target), content=""))
                waiting.append(target)
            return Path(os.path.relpath(_address(target), Path(_address(path)).parent)).as_posix()

        # In a table, a checkout's viewer needs `\|` for a bar in code, and MkDocs a plain one.
        text = CODE.sub(lambda code: code[0].replace("\\|", "|"), _as_page(path))
        page = files.get_file_from_path(_address(path))
        page.content_string = LINK.sub(relinked, text) if path.suffix == ".md" else text
    return files
