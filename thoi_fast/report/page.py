"""One HTML page that holds its own figures and loads nothing."""

import base64
import io
from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from thoi_fast.report.offer import Offer
from thoi_fast.support.atomic import atomic_write
from thoi_fast.support.display import cell_text
from thoi_fast.support.warnings import optional

_MOST_ROWS, _OPEN_ROWS = 1000, 30
_CAPTIONS = {"plot": "", "plot_participation": "Participation", "plot_pairs": "Pairs"}


def _picture(name: str, draw: Callable[[], Any]) -> dict[str, Any]:
    figure, image = draw().figure, io.BytesIO()
    figure.savefig(image, format="png", dpi=144, metadata={"Software": None})
    optional("matplotlib.pyplot", "plot", "--report").close(figure)
    content = base64.b64encode(image.getvalue()).decode()
    return {
        "caption": _CAPTIONS.get(name, name),
        "png": content,
        "width": int(72 * figure.get_figwidth()),
    }


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.4g}".replace("-", "−")
    return f"{value:,}" if type(value) is int else "" if value is None else cell_text(value)


def _table(title: str, frame: pd.DataFrame) -> dict[str, Any]:
    frame = frame.drop(columns="nplet", errors="ignore")
    rows = frame.head(_MOST_ROWS).astype(object).itertuples(index=False)
    return {
        "title": title,
        "columns": [(str(name), frame[name].dtype.kind in "iuf") for name in frame.columns],
        "rows": [list(map(_cell, row)) for row in rows],
        "total": len(frame),
        "open": len(frame) <= _OPEN_ROWS,
    }


def write(path: Path, offer: Offer, facts: dict[str, Any], warned: Sequence[str] = ()) -> None:
    import jinja2

    shown = {name: offer.brief.get(name, frame) for name, frame in offer.tables.items()}
    names = sorted(shown, key=lambda name: name in ("summary", "datasets"))
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(source)
        .render(
            title=offer.title,
            figures=[_picture(name, draw) for name, draw in offer.figures.items()],
            tables=[
                _table(offer.titles.get(n, n.capitalize()), shown[n])
                for n in names
                if len(shown[n])
            ],
            warnings=list(dict.fromkeys([*facts.get("warnings", ()), *warned])),
            facts=facts,
        )
    )
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))
