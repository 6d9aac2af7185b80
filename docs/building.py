"""MkDocs hooks that add what lives outside docs/: the README, notebooks, models and docstrings."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

import bayesmethane

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    pages = {"index.md": ROOT / "README.md", "CHANGELOG.md": ROOT / "CHANGELOG.md"}
    added = {n: re.sub(r'(?<=[("])docs/', "", p.read_text("utf-8")) for n, p in pages.items()}
    entries = (f"::: {getattr(bayesmethane, n).__module__}.{n}" for n in bayesmethane.__all__)
    added["python.md"] = "\n\n".join(["# Python", "Each name is `bm.NAME`.", *entries])
    added |= {f"models/{path.name}": path.read_bytes() for path in ROOT.glob("models/*.toml")}
    for path in ROOT.glob("notebooks/*.ipynb"):
        resources = {"output_files_dir": path.stem}
        page, resources = MarkdownExporter().from_filename(path, resources)
        added[f"notebooks/{path.stem}.md"] = page
        added |= {f"notebooks/{name}": image for name, image in resources["outputs"].items()}
    for name, content in added.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("](../", "](").replace(".ipynb)", ".md)")
    # MathML needs no script, so equations show without a connection.
    formula = re.compile(r"^```math\n(.*?)^```", re.M | re.S)
    return formula.sub(lambda found: f"<div>{convert(found[1], display='block')}</div>", markdown)
