"""What MkDocs needs to make a site of pages that are also read as plain files."""

from __future__ import annotations

import re
import shutil
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
AT_THE_ROOT = ("CHANGELOG.md", "CONTRIBUTING.md")


def on_startup(**_: Any) -> None:
    """mkdocstrings looks for the package as soon as it is configured, which is before ``on_pre_build``."""
    on_pre_build()


def on_pre_build(**_: Any) -> None:
    """mkdocstrings reads files, and cannot follow the map that installs converters/ and networks/ inside gridheat."""
    package = ROOT / "build/api/gridheat"
    shutil.rmtree(package, ignore_errors=True)
    no_caches = shutil.ignore_patterns("__pycache__", "studies")
    shutil.copytree(ROOT / "gridheat", package, ignore=no_caches)
    for name in ("converters", "networks"):
        shutil.copytree(ROOT / name, package / name, ignore=no_caches)
    for path in package.rglob("*.py"):  # Markdown has no roles such as :func:
        source = path.read_text(encoding="utf-8")
        path.write_text(re.sub(r":(?:func|meth|class|attr|mod):`~?", "`", source), encoding="utf-8")


def on_files(files: Files, config: Any) -> Files:
    for name in AT_THE_ROOT:
        text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """On the site, all pages lie in one folder. ``notest`` marks a block only for tests/test_docs.py."""
    for name in AT_THE_ROOT:
        markdown = markdown.replace(f"](../{name}", f"]({name}")
    return re.sub(r"^( *```\w+) notest$", r"\1", markdown, flags=re.MULTILINE)
