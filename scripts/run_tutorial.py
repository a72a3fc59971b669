"""Run the manual's worked examples in scratch folders, show what they print, and keep their pictures.

python scripts/run_tutorial.py [PAGE ...]

The picture of a report needs Chromium, on the path or named by JAXSFS_CHROMIUM.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from PIL import Image

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
# The browser's window, in pixels. It is tall enough for the README's picture to show a report's figures.
REPORT_WIDTH = 1280
REPORT_HEIGHT = 2090


class Picture(NamedTuple):
    """A picture that a page's commands make, and that the manual keeps."""

    source: str  # its path in the scratch folder
    name: str  # its name in docs/figures
    longest_side: int  # in pixels
    is_heat_map: bool = False


PAGES = {
    "tutorial": [
        Picture("fit/fit.png", "tutorial-fit.png", longest_side=640),
        Picture("fit/sizes.png", "tutorial-sizes.png", longest_side=640),
        Picture("posterior/pairs.png", "tutorial-pairs.png", longest_side=640),
    ],
    "two-populations": [
        Picture("migration/joint.png", "two-populations-joint.png", longest_side=900, is_heat_map=True),
        Picture("isolation/joint.png", "two-populations-isolation.png", longest_side=900, is_heat_map=True),
        Picture("migration/demography.png", "two-populations-demography.png", longest_side=560),
    ],
    "selection": [
        Picture("selection/selection.png", "selection.png", longest_side=560),
        Picture("joint/joint.png", "selection-joint.png", longest_side=900, is_heat_map=True),
        Picture("selection/report.html", "report.png", longest_side=REPORT_HEIGHT),
    ],
    "low-depth": [Picture("fit/fit.png", "low-depth-fit.png", longest_side=640)],
    "several-spectra": [],
    "vcf": [],
    "fitting": [],
    "uncertainty": [],
    "expected-spectra": [],
}


def run_page(page: str, folder: Path) -> None:
    """Run a page's commands, which are its lines that start with `$`, and then all its Python as one script."""
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    text = text.replace("\\\n", "")  # joins a command that goes on over several lines

    for command in re.findall(r"^\$ (.*)", text, re.MULTILINE):
        print(f"$ {command}", flush=True)
        subprocess.run(words_of(command), cwd=folder, check=True)

    blocks = re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=folder, check=True)


def words_of(command: str) -> list[str]:
    """The words that run a command from any folder, with the programs that are installed beside this Python."""
    program, *arguments = command.split()
    words = [str(Path(sys.executable).with_name(program))]
    for argument in arguments:
        if argument.startswith("examples/"):
            words.append(str(ROOT / argument))
        else:
            words.append(argument)
    return words


def screenshot(report: Path) -> Path:
    """Take a picture of the top of a report, and return its path."""
    chromium = os.environ.get("JAXSFS_CHROMIUM") or shutil.which("chromium")
    if not chromium:
        sys.exit("The picture of the report needs Chromium. Install it, or name it by JAXSFS_CHROMIUM.")

    picture = report.with_suffix(".png")
    command = [
        chromium,
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--hide-scrollbars",
        f"--window-size={REPORT_WIDTH},{REPORT_HEIGHT}",
        f"--screenshot={picture}",
        report.as_uri(),
    ]
    subprocess.run(command, check=True, capture_output=True)
    return picture


def keep(picture: Picture, folder: Path) -> None:
    """Copy a picture into the manual, scaled down and with a palette of colours, so that its file is small."""
    source = folder / picture.source
    if source.suffix == ".html":
        source = screenshot(source)

    with Image.open(source) as original:
        original.thumbnail((picture.longest_side, picture.longest_side), Image.Resampling.LANCZOS)
        image = original.convert("RGB")

    # A heat map needs more colours, and the method that suits it would tint the white of the others.
    if picture.is_heat_map:
        image = image.quantize(colors=256, method=Image.Quantize.FASTOCTREE)
    else:
        image = image.quantize(colors=128, method=Image.Quantize.MAXCOVERAGE)
    image.save(FIGURES / picture.name, optimize=True)


def main() -> None:
    pages = sys.argv[1:] or list(PAGES)
    for page in pages:
        if page not in PAGES:
            sys.exit(f"There is no worked example {page}. Choose from: {', '.join(PAGES)}.")

    for page in pages:
        with tempfile.TemporaryDirectory() as folder:
            run_page(page, Path(folder))
            for picture in PAGES[page]:
                keep(picture, Path(folder))


if __name__ == "__main__":
    main()
