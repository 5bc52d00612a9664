"""MkDocs hooks that add the pages which are not in docs/: the READMEs, and the reference."""

from __future__ import annotations

import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

sys.path.insert(0, str(Path(__file__).parent))
import reference

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8")
    for target, on_the_site in (("docs/", ""), ("rust/twinart/README.md", "crate.md"), ("LICENSE", "LICENSE.txt")):
        readme = readme.replace(f"]({target}", f"]({on_the_site}")
    crate = (ROOT / "rust/twinart/README.md").read_text("utf-8")
    pages = {
        "index.md": readme,
        # rustdoc hides this line of an example.
        "crate.md": crate.replace("# Ok::<(), twinart::Error>(())\n", ""),
        "LICENSE.txt": (ROOT / "LICENSE").read_text("utf-8"),
        "reference.md": reference.python_page(),
        "commands.md": reference.commands_page(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
