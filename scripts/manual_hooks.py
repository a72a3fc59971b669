"""Hooks that let MkDocs build the manual, whose pages are written to be read in the repository too."""

import re
import shutil
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority, get_plugin_logger
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
# A link such as [text](../examples/make_vcf.py). The group is the path within the repository.
_LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)[^)]*\)")
# A line such as "::: jaxsfs.dfe", at which mkdocstrings documents that package.
_DOCUMENTED_PACKAGE = re.compile(r"^::: (\S+)$", re.MULTILINE)
_EXAMPLE_HEADING = re.compile(r"^( +)Example:$", re.MULTILINE)
# A fence such as "```text pop.fs". The groups are the language and the file's name.
_NAMED_FENCE = re.compile(r"^```(\w+) (\S+)$", re.MULTILINE)


@event_priority(100)  # before mkdocstrings, which drops a path that does not exist
def on_config(config: Any) -> None:
    """Lay out the source as it is installed, or the API reference would not find `jaxsfs.inference`."""
    package = ROOT / "build" / "manual-source" / "jaxsfs"
    shutil.rmtree(package, ignore_errors=True)
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "jaxsfs", package, ignore=caches)
    shutil.copytree(ROOT / "inference", package / "inference", ignore=caches)

    # Under any heading but "Examples:", mkdocstrings takes `>>>` for a quotation.
    for module in package.rglob("*.py"):
        source = module.read_text(encoding="utf-8")
        module.write_text(_EXAMPLE_HEADING.sub(r"\1Examples:", source), encoding="utf-8")


def on_files(files: Files, config: Any) -> Files:
    """Add the repository's files that pages link to, as text. A link to a missing file stays broken."""
    linked = set()
    for page in files.documentation_pages():
        linked.update(_LINK_OUT_OF_DOCS.findall(page.content_string))

    for name in sorted(linked):
        source = ROOT / name
        if source.is_file():
            files.append(File.generated(config, f"repository/{name}.txt", abs_src_path=str(source)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Adapt a page's fences, and point its links at the files that `on_files` added."""
    # Python-Markdown takes only a language after a fence, so a file's name goes above it.
    markdown = _NAMED_FENCE.sub(r"`\2`\n\n```\1", markdown)
    return _LINK_OUT_OF_DOCS.sub(r"](repository/\1.txt)", markdown)


def on_page_content(html: str, page: Any, **_: Any) -> None:
    """Warn of a public name that the API reference lacks, which mkdocstrings leaves out in silence."""
    for package in _DOCUMENTED_PACKAGE.findall(page.markdown):
        for name in import_module(package).__all__:
            if f'id="{package}.{name}"' not in html:
                get_plugin_logger(__name__).warning(f"{page.file.src_uri} does not show {package}.{name}.")
