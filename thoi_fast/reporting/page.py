"""One HTML page that holds its own figures and loads nothing."""

import base64
import io
import re
from collections.abc import Collection
from importlib import resources
from typing import Any

import pandas as pd

from thoi_fast import __version__
from thoi_fast.analysis.significance.result import Significance
from thoi_fast.exhaustive.notes import DESCRIBED
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.inputs.metadata import AXES
from thoi_fast.reporting import columns
from thoi_fast.reporting.phrases import brief_number, number
from thoi_fast.reporting.presentation import Figure, Presentation
from thoi_fast.reporting.sweeps import of_sweep
from thoi_fast.reporting.tests import of_test
from thoi_fast.support.atomic import PathLike, atomic_write, require_writable
from thoi_fast.support.display import cell_text
from thoi_fast.support.methods import REFERENCES, Notes, Step, counted
from thoi_fast.support.public import public
from thoi_fast.support.warnings import optional

_MOST_ROWS, _OPEN_ROWS = 1000, 30
_SHORT_CELL = 14  # letters, which are kept on one line
_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 88
_PROBABILITIES = ("p_value", "p_corrected", "p_members", "pair_p_value", "q_value", "share")


@public
def report(result: SweepResult | Significance, path: PathLike) -> None:
    """Write a page that says what a sweep or a test found, and how.

    It opens with the finding in plain sentences and the warnings that bear on it. Figures and
    tables follow, and it ends with a Methods paragraph, its references, the seed and the call. The
    page is one file that loads nothing. It needs the `plot` extra.

    The report of a test also says how the best n-plet fares in held-out data. That takes ten
    searches, and one more sweep if there are more findings than the table holds.

    Parameters
    ----------
    result : SweepResult or Significance
        What `sweep`, `permutation_test` or `surrogate_test` returned, or what was loaded.
    path : path
        The HTML file to write.

    Examples
    --------
    %(people)s
    >>> test = tf.permutation_test(people, tf.EffectSize(range(6), range(6, 12)), max_order=3)
    >>> tf.report(test, "report.html")
    >>> "1 n-plet is significant" in open("report.html", encoding="utf-8").read()
    True
    """
    if not isinstance(result, SweepResult | Significance):
        raise TypeError(
            "A report is of what sweep, permutation_test or surrogate_test returned, not of a "
            f"{type(result).__name__}."
        )
    require_writable(path)
    write(path, of_sweep(result) if isinstance(result, SweepResult) else of_test(result))


def _picture(figure: Figure) -> dict[str, Any]:
    pyplot, image = optional("matplotlib.pyplot", "plot", "A report"), io.BytesIO()
    with pyplot.ioff():
        drawn = figure.draw().figure
    drawn.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    pyplot.close(drawn)
    content, width = base64.b64encode(image.getvalue()), _PIXELS_PER_INCH * drawn.get_figwidth()
    return {"caption": figure.caption, "png": content.decode(), "width": int(width)}


def _cell(value: Any, column: Any, is_metadata: bool) -> str:
    """Times, frequencies and the user's metadata keep the digits that tell them apart."""
    if isinstance(value, float):
        if value != value:
            return ""
        if is_metadata or column in AXES:
            return brief_number(value, 7)
        return brief_number(value, 3) if column in _PROBABILITIES else number(value, 3)
    return f"{value:,}" if type(value) is int else "" if value is None else cell_text(value)


def _table(
    title: str, frame: pd.DataFrame, notes: Notes, is_open: bool, metadata: Collection[str] = ()
) -> dict[str, Any]:
    """`metadata` names the columns that are the user's, whatever a result means by that name."""
    frame = frame.drop(columns="nplet", errors="ignore").rename(columns=columns.headings(notes))
    frame = frame[
        sorted(
            frame.columns,
            key=lambda name: (
                name not in ("names", "name", "networks" if "names" not in frame else "")
            ),
        )
    ]
    rows = frame.head(_MOST_ROWS).astype(object).itertuples(index=False)
    are_metadata = frame.columns.isin(metadata)
    cells = [list(map(_cell, row, frame.columns, are_metadata.tolist())) for row in rows]

    def kind(index: int) -> str:
        if frame.dtypes.iloc[index].kind in "iuf":
            return "number"
        return "text" if any(len(row[index]) > _SHORT_CELL for row in cells) else "word"

    return {
        "title": title,
        "columns": [(str(name), kind(index)) for index, name in enumerate(frame.columns)],
        "explained": frame.columns[~are_metadata],
        "rows": cells,
        "size": f"the first {len(cells):,} of " * (len(cells) < len(frame))
        + counted(len(frame), "row"),
        "open": is_open and len(frame) <= _OPEN_ROWS,
    }


def _methods(notes: Notes, further: tuple[Step, ...]) -> tuple[str, list[str]]:
    """Return the paragraph and its references."""
    measures = "The O-information and its related measures"
    steps = [
        Step(f"{measures} were computed in nats", ("Rosas et al., 2019",)),
        Step(
            f"The software was thoi-fast {notes.get('version', __version__)}, an implementation "
            "of THOI",
            ("Belloli et al., 2026",),
        ),
        *[Step(f"The data were {notes.get('data')}")] * ("data" in notes),
        *(Step(*step) for step in notes.get("steps", ())),
        *further,
        *[Step(f"The random seed was {notes.get('seed')}")] * (notes.get("seed") is not None),
    ]
    sentences = (f"{text} ({'; '.join(keys)})." if keys else f"{text}." for text, keys in steps)
    cited = sorted({key for _, keys in steps for key in keys})
    return " ".join(sentences), [REFERENCES.get(key, key) for key in cited]


def _breakable(text: str) -> Any:
    """Return HTML in which a name that is longer than a line breaks between its words."""
    from markupsafe import Markup, escape

    def broken(word: re.Match[str]) -> str:
        parts = re.sub(r"(?<=[_/])|(?<=[a-z])(?=[A-Z])", "<wbr>", word[0])
        return f'<span class="long">{parts}</span>'

    return Markup(re.sub(r"\S{20,}", broken, escape(text)))


def write(path: PathLike, presentation: Presentation) -> None:
    import jinja2

    notes, story = presentation.notes, presentation.story()
    tables = [_table(title, frame, notes, True) for title, frame in story.tables]
    told = {title for title, _ in story.tables}
    for name, frame in presentation.tables.items():
        title, shown = (
            presentation.titles.get(name, name.capitalize()),
            presentation.brief.get(name, frame),
        )
        if len(shown) and (title not in told or len(shown) > DESCRIBED):
            is_open = not story.tables and name != "datasets"
            metadata = (
                set(shown.columns) - {"dataset"} if name == "datasets" else presentation.metadata
            )
            tables.append(_table(title, shown, notes, is_open, metadata))
    methods, references = _methods(notes, story.steps)
    used = dict.fromkeys(name for table in tables for name in table["explained"])
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True)
    environment.filters["breakable"] = _breakable
    text = environment.from_string(source).render(
        title=presentation.title,
        story=story,
        notes=notes,
        warnings=list(dict.fromkeys(notes.get("warnings", ()))),
        figures=list(map(_picture, story.figures)),
        tables=tables,
        meanings=columns.meanings(used, notes),
        methods=methods,
        references=references,
    )
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))
