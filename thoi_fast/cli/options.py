"""Groups of options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from thoi_fast.cli.running import load_quickly


def flag(panel: str | None, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


_GROUPS, _DENOISING = "Groups and subjects", "Confounds, runs and gaps"
ANALYSIS, _OUTPUT, _CUTTING = "Analysis", "Output", "Time and frequency"
_READING, _PREPARING, _RUNNING = "Reading files", "Preparing data", "Running"


@dataclass
class Reading:
    """The arguments of `thoi_fast.read`."""

    path: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...", help="One dataset per file, or per slice of a 3-D array."
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        flag(_READING, "Variables to keep: names, positions from 0 or ranges, as in a,b,4-9."),
    ] = None
    exclude: Annotated[list[str] | None, flag(_READING, "Variables to leave out.")] = None
    transpose: Annotated[bool, flag(_READING, "The file has variables in rows.", "--transpose")] = (
        False
    )
    variable: Annotated[
        str | None,
        flag(_READING, "The array of a .mat, .npz or HDF5 file, or the sheet of a workbook."),
    ] = None
    header: Annotated[
        bool | None, flag(_READING, "Whether the first row holds names.", "--header/--no-header")
    ] = None
    delimiter: Annotated[str | None, flag(_READING, "One character, tab or space.")] = None
    decimal: Annotated[str | None, flag(_READING, "The decimal mark, . or ,")] = None
    encoding: Annotated[str | None, flag(_READING, "Such as cp1250.")] = None
    skip_rows: Annotated[int, flag(_READING, "Lines to pass over first.")] = 0
    dataset_axis: Annotated[
        int | None, flag(_READING, "The axis of a 3-D array that runs over datasets. Default: 0.")
    ] = None


@dataclass
class Denoising:
    confounds: Annotated[
        list[str] | None,
        flag(
            _DENOISING,
            "What to regress out: columns, or a quoted pattern of files such as fMRIPrep's, which "
            "are paired with the series by their BIDS entities.",
        ),
    ] = None
    confound_columns: Annotated[
        list[str] | None,
        flag(
            _DENOISING,
            "Names or patterns in those files, as in 'trans_*,csf'. Default: of fMRIPrep's, the "
            "six of motion, csf, white_matter and the cosines; of others, all.",
        ),
    ] = None
    censor: Annotated[
        float | None,
        flag(
            _DENOISING,
            "Leave out volumes whose framewise displacement is above this.",
            metavar="MM",
        ),
    ] = None
    runs: Annotated[
        list[str] | None, flag(_DENOISING, "The column that has each sample's run.")
    ] = None
    categorical: Annotated[
        list[str] | None,
        flag(_DENOISING, "Covariates whose numbers are codes, in the data or of the participants."),
    ] = None
    removed: Annotated[int, flag(_DENOISING, "How many regressors were removed earlier.")] = 0
    missing: Annotated[
        list[str] | None, flag(_DENOISING, "Numbers that stand for no data, as in --missing=-99.")
    ] = None


@dataclass
class Cutting:
    """The arguments of `thoi_fast.windows`, `across_trials` and `spectra`."""

    windows: Annotated[
        float | None,
        flag(
            _CUTTING,
            "Make a dataset of each window this long: in seconds if the rate is known, and "
            "otherwise in samples.",
            metavar="LENGTH",
        ),
    ] = None
    across_trials: Annotated[
        bool,
        flag(
            _CUTTING,
            "Make a dataset of each time in epochs, or in a (trials, variables, times) array.",
            "--across-trials",
        ),
    ] = False
    spectra: Annotated[
        bool, flag(_CUTTING, "Make a dataset of each frequency or band.", "--spectra")
    ] = False
    sfreq: Annotated[
        float | None,
        flag(_CUTTING, "The sampling rate, if the files do not know it.", metavar="HZ"),
    ] = None
    step: Annotated[
        float | None, flag(_CUTTING, "From one window to the next, or across trials so many times.")
    ] = None
    by: Annotated[
        list[str] | None,
        flag(_CUTTING, "The trials' conditions: event, or columns of the epochs' metadata."),
    ] = None
    width: Annotated[int | None, flag(_CUTTING, "How many times of a trial are pooled.")] = None
    tmin: Annotated[float | None, flag(_CUTTING, "The time of a trial's first sample.")] = None
    bands: Annotated[
        list[str] | None, flag(_CUTTING, "Their ends in Hz, as in alpha=8-12,beta=13-30.")
    ] = None
    resolution: Annotated[
        float | None, flag(_CUTTING, "The step between frequencies.", metavar="HZ")
    ] = None
    tapers: Annotated[int | None, flag(_CUTTING, "The number of tapers. Default: 3.")] = None
    lags: Annotated[
        int | None,
        flag(
            _CUTTING,
            "How many past values count: in an autoregression for --spectra, or in dynamic-o, "
            "where the default is 1.",
        ),
    ] = None


@dataclass
class Preparing(Denoising, Cutting):
    """The arguments of `thoi_fast.prepare`."""

    covmat_precomputed: Annotated[
        bool, flag(_PREPARING, "The files hold covariance matrices.", "--covmat-precomputed")
    ] = False
    T: Annotated[
        int | None, flag(_PREPARING, "The number of samples behind them.", "--samples", "-T")
    ] = None
    copula: Annotated[bool, flag(_PREPARING, "Apply the Gaussian copula.")] = True
    ties: Annotated[str, flag(_PREPARING, "average or ordinal ranks.")] = "average"
    nan: Annotated[
        str,
        flag(
            _PREPARING,
            "raise, drop rows with missing values, or drop-columns that are empty first.",
        ),
    ] = "raise"
    constant: Annotated[str, flag(_PREPARING, "raise, or drop constant columns.")] = "raise"
    shrinkage: Annotated[float, flag(_PREPARING, "Shrink correlations towards zero.")] = 0.0
    bias: Annotated[
        str, flag(_PREPARING, "The correction: independent, spectrum (for time series) or none.")
    ] = "independent"
    length: Annotated[
        int | None,
        flag(
            _PREPARING,
            "Keep the first so many samples of each dataset, or so many trials or segments.",
        ),
    ] = None
    given: Annotated[
        list[str] | None, flag(_PREPARING, "Condition on these columns, which leave the variables.")
    ] = None
    blocks: Annotated[
        list[str] | None,
        flag(
            _PREPARING,
            "Columns that act as one variable, as in left=C3,P3. Repeat it for each block.",
            metavar="NAME=COLUMNS",
        ),
    ] = None
    networks: Annotated[
        str | None,
        flag(
            _PREPARING,
            "A table of the regions with a column of networks, or schaefer to read them from "
            "the variables' names.",
            metavar="FILE",
        ),
    ] = None
    metadata: Annotated[
        Path | None,
        flag(_PREPARING, "A table with a row for each dataset, in their order.", metavar="FILE"),
    ] = None
    select: Annotated[
        str | None,
        flag(_PREPARING, "Keep the datasets whose metadata meet this, as in \"task == 'rest'\"."),
    ] = None
    discrete: Annotated[
        str | None,
        flag(
            _PREPARING,
            "Count states: labels, or a number of equally full bins.",
            metavar="labels|N",
        ),
    ] = None
    neighbours: Annotated[
        int | None, flag(_PREPARING, "Use Kraskov's estimator with so many neighbours, usually 4.")
    ] = None
    theiler: Annotated[
        int, flag(_PREPARING, "Samples up to so many rows apart are no neighbours.")
    ] = 0


@dataclass
class RunningOptions:
    backend: Annotated[str, flag(_RUNNING, "auto, cpu, triton or torch.")] = "auto"
    device: Annotated[str, flag(_RUNNING, "Such as cuda.")] = "cpu"
    threads: Annotated[int | None, flag(_RUNNING, "Default: all cores.")] = None
    progress: Annotated[
        bool | None,
        flag(_RUNNING, "Default: for long work.", "--progress/--no-progress"),
    ] = None


@dataclass
class Orders:
    min_order: Annotated[int, flag(ANALYSIS, "The smallest n-plets.")] = 3
    max_order: Annotated[
        int | None, flag(ANALYSIS, "The largest n-plets. Default: all variables.")
    ] = None


@dataclass
class Subjects:
    """Which files make one dataset."""

    participants: Annotated[
        Path | None, flag(_GROUPS, "A table of the subjects, such as BIDS's.", metavar="FILE")
    ] = None
    subject: Annotated[
        str | None,
        flag(_GROUPS, "A regular expression for the label in a path. Default: sub-01, Sub1."),
    ] = None
    exclude_subjects: Annotated[list[str] | None, flag(_GROUPS, "Labels to leave out.")] = None
    join: Annotated[bool, flag(_GROUPS, "Put a subject's files side by side.", "--join")] = False
    concatenate: Annotated[
        bool, flag(_GROUPS, "Lay a subject's runs end to end.", "--concatenate")
    ] = False


@dataclass
class Grouping(Subjects):
    group_a: Annotated[
        str | None,
        flag(
            _GROUPS,
            "A quoted file pattern, a value of --group-by, or positions from 0, as in 0-15. "
            "N-plets are then ranked by Cohen's d of b against a.",
        ),
    ] = None
    group_b: Annotated[str | None, flag(_GROUPS, "Likewise.")] = None
    paired: Annotated[
        bool | None,
        flag(
            _GROUPS,
            "Whether the groups have the same subjects. Default: yes, but with --participants.",
            "--paired/--unpaired",
        ),
    ] = None
    group_by: Annotated[
        str | None, flag(_GROUPS, "The column of --participants that holds the groups.")
    ] = None
    effect: Annotated[
        str | None,
        flag(
            _GROUPS,
            "Rank n-plets by the effect of this column or BIDS entity, such as age or session.",
        ),
    ] = None
    covariates: Annotated[
        list[str] | None, flag(_GROUPS, "The columns to allow for, as in sex,motion.")
    ] = None
    levels: Annotated[
        str | None, flag(_GROUPS, "Two values of the effect, for b against a.", metavar="A,B")
    ] = None
    cluster: Annotated[
        str | None, flag(_GROUPS, "The column that groups related subjects, such as family_id.")
    ] = None
    robust: Annotated[
        bool, flag(_GROUPS, "The effect's score is robust, or else the ordinary t.")
    ] = True


@dataclass
class Plots:
    """The options for figures, named like the figures that a result offers."""

    plot: Annotated[
        Path | None, flag(_OUTPUT, "Save a figure (.png, .pdf, .svg).", metavar="FILE")
    ] = None


@dataclass
class SweepPlots(Plots):
    plot_participation: Annotated[
        Path | None, flag(_OUTPUT, "Save the map of variables, or of networks.", metavar="FILE")
    ] = None
    plot_pairs: Annotated[Path | None, flag(_OUTPUT, "Save the map of pairs.", metavar="FILE")] = (
        None
    )


@dataclass
class OutputOptions:
    format: Annotated[Format, flag(_OUTPUT, "Of standard output.", case_sensitive=False)] = (
        Format.table
    )
    out: Annotated[
        Path | None,
        flag(
            _OUTPUT,
            "Write the result to a .json file, or to a .csv, .tsv or .parquet file for each of "
            "its tables. A sweep or a test saves all of itself under any other name.",
        ),
    ] = None
    report: Annotated[
        Path | None, flag(_OUTPUT, "Write a self-contained HTML page.", metavar="FILE")
    ] = None
    table: Annotated[str | None, flag(_OUTPUT, "Print only this table, such as lowest.")] = None


Top = Annotated[int, flag(ANALYSIS, "How many of the best n-plets to keep.")]
Include = Annotated[list[str] | None, flag(ANALYSIS, "Variables that every n-plet contains.")]
Checkpoint = Annotated[Path | None, flag(_RUNNING, "Save progress here; the same command resumes.")]
Scheduler = Annotated[
    str | None, flag(_RUNNING, "Run on this dask scheduler (or scheduler file).", metavar="ADDRESS")
]
Seed = Annotated[int | None, flag(ANALYSIS, "Makes the run repeatable.")]
Metric = Annotated[str, flag(ANALYSIS, "The measure that ranks n-plets: tc, dtc, o or s.")]
Largest = Annotated[bool, flag(ANALYSIS, "Seek the highest scores, not the lowest.", "--largest")]
Effort = Annotated[float, flag(ANALYSIS, "The time that a search takes grows with it.")]
Over = Annotated[
    list[str] | None, flag(ANALYSIS, "Test each value of these, as in time,band, as one family.")
]
Alternative = Annotated[str, flag(ANALYSIS, "two-sided, greater or less.")]


def _place(parameter: inspect.Parameter) -> int:
    """The help lists the panels in this order, with the commonest options first."""
    panels = (
        None,
        ANALYSIS,
        _GROUPS,
        _OUTPUT,
        _PREPARING,
        _DENOISING,
        _CUTTING,
        _READING,
        _RUNNING,
    )
    return panels.index(parameter.annotation.__metadata__[0].rich_help_panel)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter, and hand the command the dataclass."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in declared.items() if dataclasses.is_dataclass(p.annotation)
    }
    flat = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, parameter in declared.items()
        for field in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]

    flat.sort(key=_place)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        load_quickly("thoi_fast.cli.delivery")  # and with it NumPy, pandas and SciPy
        command(**values)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
