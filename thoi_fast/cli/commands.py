"""The commands and their own options."""

import inspect
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import thoi_fast
from thoi_fast.cli.examples import with_examples
from thoi_fast.cli.options import (
    ANALYSIS,
    Alternative,
    Checkpoint,
    Effort,
    Format,
    Grouping,
    Include,
    Largest,
    Metric,
    Orders,
    OutputOptions,
    Over,
    Plots,
    Preparing,
    Reading,
    RunningOptions,
    Scheduler,
    Seed,
    Subjects,
    SweepPlots,
    Top,
    flag,
    with_groups,
)
from thoi_fast.cli.wording import WORDING
from thoi_fast.support.progress import say
from thoi_fast.support.warnings import gathered

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(thoi_fast.__version__)
        raise typer.Exit


_SUMMARY = "Measure how groups of variables interact: TC, DTC, O-information and S-information."


@app.callback(help=with_examples(_SUMMARY, ""))
def _root(
    version: Annotated[
        bool, flag(None, "Print the version.", "--version", callback=_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _command(function: Callable[..., None]) -> Any:
    """Register a command whose help starts with its examples."""
    summary = inspect.cleandoc(function.__doc__ or "")
    text = with_examples(summary, function.__name__.replace("_", "-"))
    return app.command(help=text, short_help=summary)(with_groups(function))


_SWEEP_TABLES = "summary lowest highest histogram participation pairs networks tse"
_TEST_TABLES = "tests findings counts pairs networks"
Tse = Annotated[bool, flag(ANALYSIS, "Add TSE complexity, which needs all orders from 2.", "--tse")]


@_command
def sweep(
    reading: Reading,
    orders: Orders,
    grouping: Grouping,
    output: OutputOptions,
    plots: SweepPlots,
    preparing: Preparing,
    running: RunningOptions,
    metric: Metric = "o",
    top: Top = 10,
    per_dataset: Annotated[
        bool, flag(ANALYSIS, "Rank each dataset on its own.", "--per-dataset")
    ] = False,
    include: Include = None,
    bins: Annotated[
        str | None, flag(ANALYSIS, "For a histogram: a count, or edges as in -1,0,1.")
    ] = None,
    precision: Annotated[
        str, flag(ANALYSIS, "double, or mixed: faster, with means and stds within 1e-5.")
    ] = "double",
    participation: Annotated[
        str | None,
        flag(ANALYSIS, "Map the redundancy and synergy of variables, pairs or networks."),
    ] = None,
    sample: Annotated[
        int | None, flag(ANALYSIS, "Visit at most so many random n-plets of each order.")
    ] = None,
    seed: Seed = None,
    tse: Tse = False,
    checkpoint: Checkpoint = None,
    scheduler: Scheduler = None,
) -> None:
    """Summarise every n-plet, and list the best."""
    from thoi_fast.cli import delivery, inputs, results

    if plots.plot_pairs or (plots.plot_participation and participation is None):
        participation = "pairs" if plots.plot_pairs else "variables"
    if participation == "networks":
        preparing.networks = preparing.networks or "schaefer"
    if tse and (include or orders.max_order is not None):
        raise ValueError("--tse needs every order. Leave out --max-order and --include.")
    orders.min_order = min(orders.min_order, 2) if tse else orders.min_order
    loaded = delivery.begin(reading, preparing, output, _SWEEP_TABLES, grouping, plots, checkpoint)
    with inputs.executor_at(scheduler) as executor:
        result = thoi_fast.sweep(
            loaded.data,
            top=top,
            metric=loaded.metric(metric),
            per_dataset=per_dataset,
            include=inputs.variables_of(include, loaded.data, "--include"),
            bins=inputs.bins_of(bins),
            precision=cast(Any, precision),
            participation=cast(Any, participation),
            sample=sample,
            seed=seed,
            checkpoint=checkpoint,
            executor=executor,
            **vars(orders),
            **vars(running),
        )
    if result.precision_note:
        say(result.precision_note)
    delivery.deliver(delivery.noted(results.of_result(result, loaded, tse), loaded), output, plots)


@_command
def show(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="What --out saved of a sweep or a test.")
    ],
    output: OutputOptions,
    plots: SweepPlots,
    tse: Tse = False,
) -> None:
    """Print, export, plot or report a saved sweep or test."""
    from thoi_fast.cli import delivery, results

    delivery.check([path], output, f"{_SWEEP_TABLES} {_TEST_TABLES}", plots)
    delivery.deliver(results.of_file(path, tse), output, plots)


@_command
def search(
    reading: Reading,
    orders: Orders,
    grouping: Grouping,
    output: OutputOptions,
    plots: Plots,
    preparing: Preparing,
    running: RunningOptions,
    metric: Metric = "o",
    largest: Largest = False,
    effort: Effort = 1.0,
    include: Include = None,
    seed: Seed = None,
) -> None:
    """Find the best n-plet of each order in a system too large to sweep."""
    from thoi_fast.cli import delivery, inputs, results
    from thoi_fast.support.random import settled

    loaded = delivery.begin(reading, preparing, output, "best", grouping, plots)
    best = thoi_fast.search(
        loaded.data,
        metric=loaded.metric(metric),
        largest=largest,
        effort=effort,
        include=inputs.variables_of(include, loaded.data, "--include"),
        seed=(seed := settled(seed)),
        **vars(orders),
        **vars(running),
    )
    presentation = results.of_search(best, loaded, metric, largest, seed)
    delivery.deliver(delivery.noted(presentation, loaded), output, plots)


@_command
def measures(
    reading: Reading,
    subjects: Subjects,
    orders: Orders,
    output: OutputOptions,
    preparing: Preparing,
    running: RunningOptions,
) -> None:
    """Stream a row for every n-plet, to --out or else to standard output."""
    from thoi_fast.cli import delivery, streaming

    if output.report is not None or output.table is not None:
        raise ValueError(
            "measures only streams its rows. For a report or tables, use `thoi-fast sweep`."
        )
    loaded = delivery.begin(reading, preparing, output, "measures", subjects)
    more = {"datasets": [loaded.datasets]} if loaded.data.D > 1 else {}
    streaming.stream_measures(loaded.data, orders, running, output, more)


@_command
def evaluate(
    reading: Reading,
    subjects: Subjects,
    output: OutputOptions,
    plots: Plots,
    preparing: Preparing,
    running: RunningOptions,
    nplet: Annotated[
        list[str] | None,
        flag(ANALYSIS, "The variables of one n-plet; repeat it for more. Default: all."),
    ] = None,
) -> None:
    """List the measures of the n-plets that you name, beside each dataset's metadata."""
    from thoi_fast.cli import delivery, inputs, results

    loaded = delivery.begin(reading, preparing, output, "measures", subjects, plots)
    nplets = [inputs.variables_of([text], loaded.data, "--nplet") for text in nplet or ()]
    table = thoi_fast.evaluate(loaded.data, nplets or None, **vars(running))
    presentation = results.of_measures(table, loaded, nplets or None)
    delivery.deliver(delivery.noted(presentation, loaded), output, plots)


@_command
def gradients(
    reading: Reading,
    subjects: Subjects,
    output: OutputOptions,
    preparing: Preparing,
    running: RunningOptions,
    nplet: Annotated[list[str] | None, flag(ANALYSIS, "Its variables. Default: all.")] = None,
    pairs: Annotated[bool, flag(ANALYSIS, "Second-order gradients.", "--pairs")] = False,
) -> None:
    """Show who carries an n-plet's synergy, and whether that is irreducible."""
    from thoi_fast.cli import delivery, inputs, results
    from thoi_fast.support.frames import with_pair_names

    loaded = delivery.begin(reading, preparing, output, "gradients irreducible", subjects)
    data = loaded.data
    members = inputs.variables_of(nplet, data, "--nplet") or list(range(data.N))
    with gathered():
        table = thoi_fast.gradients(data, members, pairs=pairs, **vars(running))
        verdicts = thoi_fast.irreducible(data, [members], **vars(running))
    table = with_pair_names(table, data.names) if pairs else table
    presentation = results.of_gradients(table, verdicts, loaded)
    delivery.deliver(delivery.noted(presentation, loaded), output)


@_command
def dynamic_o(
    reading: Reading,
    subjects: Subjects,
    output: OutputOptions,
    preparing: Preparing,
    running: RunningOptions,
    target: Annotated[str, flag(ANALYSIS, "The variable whose next value is predicted.")],
    drivers: Annotated[list[str] | None, flag(ANALYSIS, "Default: all the others.")] = None,
    min_order: Annotated[int, flag(ANALYSIS, "The fewest drivers.")] = 2,
    max_order: Annotated[int | None, flag(ANALYSIS, "The most drivers. Default: all.")] = None,
) -> None:
    """Measure how redundantly or synergistically drivers inform on a target's next value."""
    from thoi_fast.cli import delivery, inputs, results

    lags, preparing.lags = 1 if preparing.lags is None else preparing.lags, None
    loaded = delivery.begin(reading, preparing, output, "dynamic_o", subjects)
    targets = inputs.variables_of([target], loaded.data, "--target")
    table = thoi_fast.dynamic_o(
        loaded.data,
        cast(Any, targets),
        min_order,
        max_order,
        lags=lags,
        drivers=inputs.variables_of(drivers, loaded.data, "--drivers") or None,
        **vars(running),
    )
    presentation = results.of_dynamic_o(table, loaded, targets[0], lags)
    delivery.deliver(delivery.noted(presentation, loaded), output)


@_command
def features(
    reading: Reading,
    subjects: Subjects,
    output: OutputOptions,
    preparing: Preparing,
    running: RunningOptions,
    max_order: Annotated[int | None, flag(ANALYSIS, "The largest n-plets. Default: all.")] = None,
) -> None:
    """Describe each dataset by 21 features. The files may differ in their variables."""
    from thoi_fast.cli import delivery, inputs, results, study

    if not reading.path:
        raise ValueError("Name the files to read.")
    files, grouping = study.expanded(reading.path), Grouping(**vars(subjects))
    delivery.check([*files, *filter(None, [subjects.participants])], output, "features")
    found = study.find(files, grouping, inputs.missing_of(preparing))
    items = (
        [(member.files, replace(found, members=[member])) for member in found.members]
        if found
        else [([file], None) for file in files]
    )
    loaded = []
    with gathered() as cautions:
        for paths, one in items:
            cautions.item = str(paths[0])
            loaded.append(inputs.load(replace(reading, path=paths), preparing, one, Grouping()))
    WORDING.files = []  # each file's datasets are numbered from 0 there
    table = thoi_fast.features([item.data for item in loaded], max_order=max_order, **vars(running))
    frame = results.beside_metadata(table, loaded, subjects.participants)
    delivery.deliver(
        delivery.noted(results.Presentation("Features", {}, {"features": frame}), None), output
    )


@_command
def permutation_test(
    reading: Reading,
    orders: Orders,
    grouping: Grouping,
    output: OutputOptions,
    plots: Plots,
    preparing: Preparing,
    running: RunningOptions,
    metric: Metric = "o",
    n_permutations: Annotated[int, flag(ANALYSIS, "How many relabellings.")] = 999,
    alternative: Alternative = "two-sided",
    level: Annotated[
        str,
        flag(
            ANALYSIS, "Test the nplets, the maps of the variables, the networks, or whole orders."
        ),
    ] = "nplets",
    nplets: Annotated[
        list[str] | None,
        flag(
            ANALYSIS,
            "Test only this n-plet; repeat it for more. Or name a table that a test exported.",
        ),
    ] = None,
    over: Over = None,
    method: Annotated[str, flag(ANALYSIS, "sweep, or search for large systems.")] = "sweep",
    effort: Effort = 0.02,
    top: Top = 3,
    seed: Seed = None,
    checkpoint: Checkpoint = None,
    scheduler: Scheduler = None,
) -> None:
    """Test where groups differ, or what changes with an --effect, with family-wise p-values."""
    from thoi_fast.cli import delivery, inputs, results

    if not (grouping.group_a or grouping.group_by or grouping.effect):
        raise ValueError(
            "Say what to compare, as in --group-a 'awake/*.csv' --group-b 'deep/*.csv', or "
            "--participants participants.tsv --effect age."
        )
    if level == "networks":
        preparing.networks = preparing.networks or "schaefer"
    loaded = delivery.begin(
        reading, preparing, output, _TEST_TABLES, grouping, plots, checkpoint, over
    )
    with inputs.executor_at(scheduler) as executor:
        test = thoi_fast.permutation_test(
            loaded.data,
            loaded.metric(metric),
            n_permutations=n_permutations,
            alternative=cast(Any, alternative),
            level=cast(Any, level),
            nplets=inputs.nplets_of(nplets, loaded.data),
            over=inputs.listed(over) or None,
            method=cast(Any, method),
            effort=effort,
            top=top,
            seed=seed,
            checkpoint=checkpoint,
            executor=executor,
            **vars(orders),
            **vars(running),
        )
    presentation = results.of_result(test, loaded)
    delivery.deliver(delivery.noted(presentation, loaded), output, plots)


@_command
def replicate(
    reading: Reading,
    orders: Orders,
    grouping: Grouping,
    output: OutputOptions,
    preparing: Preparing,
    running: RunningOptions,
    metric: Metric = "o",
    largest: Largest = False,
    splits: Annotated[int, flag(ANALYSIS, "How many random splits.")] = 20,
    effort: Effort = 0.1,
    seed: Seed = None,
) -> None:
    """Find the best n-plet in half of the data, and score it in the other half."""
    from thoi_fast.cli import delivery, results
    from thoi_fast.support.random import settled

    loaded = delivery.begin(reading, preparing, output, "replication", grouping)
    table = thoi_fast.replicate(
        loaded.data,
        metric=loaded.metric(metric),
        largest=largest,
        splits=splits,
        effort=effort,
        seed=(seed := settled(seed)),
        **vars(orders),
        **vars(running),
    )
    presentation = results.of_replication(table, loaded, metric, largest, splits, seed)
    delivery.deliver(delivery.noted(presentation, loaded), output)


@_command
def surrogate_test(
    reading: Reading,
    subjects: Subjects,
    orders: Orders,
    output: OutputOptions,
    plots: Plots,
    preparing: Preparing,
    running: RunningOptions,
    n_surrogates: Annotated[int, flag(ANALYSIS, "How many shifted or shuffled copies.")] = 999,
    measure: Annotated[str, flag(ANALYSIS, "tc, dtc, o or s.")] = "o",
    alternative: Alternative = "two-sided",
    over: Over = None,
    top: Top = 3,
    seed: Seed = None,
) -> None:
    """Test one dataset against the null that all its variables are independent."""
    from thoi_fast.cli import delivery, inputs, results

    loaded = delivery.begin(reading, preparing, output, _TEST_TABLES, subjects, plots)
    test = thoi_fast.surrogate_test(
        loaded.data,
        n_surrogates=n_surrogates,
        measure=cast(Any, measure),
        alternative=cast(Any, alternative),
        over=inputs.listed(over) or None,
        top=top,
        seed=seed,
        **vars(orders),
        **vars(running),
    )
    presentation = results.of_result(test, loaded)
    delivery.deliver(delivery.noted(presentation, loaded), output, plots)


@app.command()
def info(format: Annotated[Format, flag(None, "table or json.")] = Format.table) -> None:
    """Show the instruction set, threads, backends and versions."""
    facts = thoi_fast.info()
    if format == Format.json:
        print(json.dumps(facts))
        return
    versions = facts.pop("versions")
    for name, value in (facts | versions).items():
        print(f"{name:<18}{(', '.join(value) or 'none') if isinstance(value, list) else value}")


@app.command()
def check(
    device: Annotated[str, flag(None, "Such as cuda or cuda:1.")] = "cuda",
    backend: Annotated[str, flag(None, "auto, triton or torch.")] = "auto",
) -> None:
    """Compare every kernel of a GPU with the CPU, time both, and print a report to send us."""
    from thoi_fast.analysis.check import report

    info()
    print()
    if not report(device, cast(Any, backend), partial(print, flush=True)):
        raise RuntimeError(f"Do not use {device} for results. Please send us this report.")
