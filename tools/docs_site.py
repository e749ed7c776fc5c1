"""MkDocs hooks: the front page, the order of the pages, and the reference.

The pages are written to be read in the repository, so their links are relative to it. Here they are
pointed to the same files in the site.
"""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "velocityctl"
REFERENCE = "reference.md"
# Code comes first, so that what looks like a link inside it is passed over.
_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)", re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [file.src_uri for file in files.documentation_pages()]
    waiting = ["README.md", *(f"docs/{page}" for page in pages)]
    for source in waiting:  # grows by what the pages link to outside docs/
        if (ROOT / source).is_dir():
            inside = sorted(file.name for file in (ROOT / source).glob("[!.]*") if file.is_file())
            listing = f"# {source}\n\n" + "".join(f"- [{name}]({name})\n" for name in inside)
            folder = File.generated(config, _in_site(source), content=listing)
            folder.inclusion = InclusionLevel.NOT_IN_NAV
            files.append(folder)
            waiting += [f"{source}/{name}" for name in inside]
        elif _in_site(source) not in files.src_uris:
            files.append(File.generated(config, _in_site(source), abs_src_path=str(ROOT / source)))
        if source.endswith(".md"):
            waiting += [t for t in _targets(source) if t not in waiting and (ROOT / t).exists()]
    files.append(File.generated(config, REFERENCE, content=_reference()))
    listed = re.findall(r"^\|.*?\]\(docs/([^)#]+)", (ROOT / "README.md").read_text("utf-8"), re.M)
    others = [_in_site(source) for source in waiting if source.endswith(".md")]
    order = dict.fromkeys(["index.md", *listed, *pages, REFERENCE, *others])
    config.nav = config.nav or list(order)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.abs_src_path is None:
        return markdown
    source = Path(page.file.abs_src_path).resolve().relative_to(ROOT).as_posix()

    def moved(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        target = _in_site(_resolved(source, link["path"]))
        return "](" + posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    return _LINK.sub(moved, markdown)


def _in_site(source: str) -> str:
    if (ROOT / source).is_dir():
        return f"{source}/index.md"
    return "index.md" if source == "README.md" else source.removeprefix("docs/")


def _resolved(source: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _targets(source: str) -> list[str]:
    links = _LINK.finditer((ROOT / source).read_text("utf-8"))
    return list(dict.fromkeys(_resolved(source, link["path"]) for link in links if link["path"]))


def _reference() -> str:
    entries = (f"::: velocityctl.{name}" for name in sorted(_public_names(), key=_by_module))
    return "\n\n".join(["# Reference", "Every public name, from its docstring.", *entries])


def _by_module(name: str) -> tuple[str, str]:
    module, _, own = name.rpartition(".")
    return module, own.lower()


def _public_names() -> Iterator[str]:
    for line in ast.parse((PACKAGE / "__init__.pyi").read_text("utf-8")).body:
        if isinstance(line, ast.ImportFrom):
            for name in (alias.asname or alias.name for alias in line.names):
                yield from [name] if line.module else _exported(name)
    yield from _exported("data.readers")


def _exported(module: str) -> list[str]:
    path = PACKAGE.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    for line in ast.parse(file.read_text("utf-8")).body:
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "__all__":
            return [f"{module}.{name}" for name in ast.literal_eval(line.value)]
    return [module]
