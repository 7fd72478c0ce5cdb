"""MkDocs hooks. The site keeps the repository's layout, so one link serves both it and plain Markdown."""

import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_DOCS = ("README.md", "CONTRIBUTING.md", "CITATION.cff", "storage/README.md")

# Classes that users are handed and never import, with the modules that define them.
RETURNED = {
    **dict.fromkeys(("FeatureStore", "Result", "SearchResult"), "raytl.workflows.library.outputs"),
    "Comparison": "raytl.workflows.library.comparison",
    "Method": "raytl.methods.contract.base",
    "Personal": "raytl.methods.contract.personal",
}


def public_names(page: str) -> Iterator[tuple[str, str, Any, list[str]]]:
    """Each module and name that the API page lists, with the object and its listed methods."""
    for module, section in re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL):
        for names, methods in re.findall(r"^\| (`.*?)\|(.*?)\|", section, re.MULTILINE):
            for name in re.findall(r"\w+", names):
                found = getattr(import_module(RETURNED.get(name, module)), name)
                yield module, name, found, re.findall(r"\w+", methods)


def on_files(files: Files, config: Any) -> Files:
    pages = [file for file in files if file.src_dir == config.docs_dir]
    for file in pages:
        files.remove(file)
    for path in (*OUTSIDE_DOCS, *(f"docs/{file.src_uri}" for file in pages if file.is_documentation_page())):
        files.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))
    for picture in (ROOT / "docs" / "images").glob("*.png"):
        files.append(File(f"docs/images/{picture.name}", str(ROOT), config.site_dir, False))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Under each table of the API page, let mkdocstrings describe the names in it."""
    if page.file.src_uri != "docs/api.md":
        return markdown
    parts, seen = [], set()
    for section in re.split(r"^(?=## )", markdown, flags=re.MULTILINE):
        parts.append(section)
        for _module, name, found, methods in public_names(section):
            if name in seen:
                continue
            seen.add(name)
            members = f"{{members: {methods}, inherited_members: {methods}}}"
            parts.append(f"::: {found.__module__}.{name}\n    options: {members}\n")
            if fields := getattr(found, "model_fields", None):  # mkdocstrings finds no signature for these
                parts.append(f"`{name}` takes the keywords `{'`, `'.join(fields)}`.\n")
    return "\n".join(parts)


def on_page_content(html: str, **_: Any) -> str:
    """Leave defaults to the signatures, since for "a, b : int" mkdocstrings gives b the default of a."""
    return re.sub(r",\s+default:\s+<code>.*?</code>\s*", "", html)
