"""What the report of a run and the report of a sweep share."""

import base64
import hashlib
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from asrfeat.formats.atomic import atomic_file


def write_page(path: Path, template: str, **values: Any) -> None:
    """Render a template as one HTML file. Its policy allows no script and no outside resource, unless it says so."""
    pages = Environment(loader=PackageLoader("asrfeat.runs"), autoescape=True, undefined=StrictUndefined)
    with atomic_file(path) as file:
        file.write(pages.get_template(template).render(values))


def script(name: str) -> dict[str, str]:
    """A script of the package for a template, with the hash by which the page's policy allows it and no other."""
    text = (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")
    return {"script": text, "script_hash": base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}


def embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def plot(draw: Callable[[Any], None]) -> str:
    """What `draw` puts on a pair of axes, as an embedded image."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label in an alphabet that the font lacks
        figure = Figure((8, 3.2))
        image = io.BytesIO()
        axes = figure.subplots()
        draw(axes)
        axes.spines[["top", "right"]].set_visible(False)
        if 0 < len(axes.get_legend_handles_labels()[1]) <= 16:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        figure.savefig(image, format="png", dpi=100, bbox_inches="tight")
    return embedded(image.getvalue())
