"""The commands and their own options."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import thoi_fast
from thoi_fast.cli.options import (
    Alternative,
    Checkpoint,
    Effort,
    Format,
    Include,
    Orders,
    Output,
    Plot,
    Preparing,
    Reading,
    Running,
    Scheduler,
    Scoring,
    Seed,
    Top,
    flag,
    with_groups,
)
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


@app.callback()
def _root(
    version: Annotated[
        bool, flag(None, "Print the version.", "--version", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Measure how groups of variables interact: TC, DTC, O-information and S-information."""


@app.command()
@with_groups
def sweep(
    reading: Reading,
    orders: Orders,
    scoring: Scoring,
    output: Output,
    preparing: Preparing,
    running: Running,
    top: Top = 10,
    per_dataset: Annotated[
        bool, flag(None, "Rank each dataset on its own.", "--per-dataset")
    ] = False,
    include: Include = None,
    bins: Annotated[
        str | None, flag(None, "For a histogram: a count, or edges as in -1,0,1.")
    ] = None,
    precision: Annotated[
        str, flag(None, "double, or mixed: faster, with means and stds within 1e-5.")
    ] = "double",
    participation: Annotated[
        str | None, flag(None, "Map the redundancy and synergy of variables, or of pairs too.")
    ] = None,
    sample: Annotated[
        int | None, flag(None, "Visit at most so many random n-plets of each order.")
    ] = None,
    seed: Seed = None,
    tse: Annotated[bool, flag(None, "Add TSE complexity; orders start at 2.", "--tse")] = False,
    checkpoint: Checkpoint = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    plot_participation: Annotated[
        Path | None, flag(None, "Save the map of variables by order.", metavar="FILE")
    ] = None,
    plot_pairs: Annotated[Path | None, flag(None, "Save the map of pairs.", metavar="FILE")] = None,
) -> None:
    """Summarise every n-plet, and list the best."""
    from thoi_fast.cli import actions, inputs, tables

    if output.out is not None and output.out.suffix.lower() in tables.SUFFIXES:
        tables.check_suffix(output.out)
    actions.check_files(reading, [plot, plot_participation, plot_pairs], output.out, checkpoint)
    if plot_pairs or (plot_participation and participation is None):
        participation = "pairs" if plot_pairs else "variables"
    if tse and (include or orders.max_order is not None):
        raise ValueError("--tse needs every order. Leave out --max-order and --include.")
    orders.min_order = min(orders.min_order, 2) if tse else orders.min_order
    data = inputs.load(reading, preparing)
    with inputs.executor_at(scheduler) as executor:
        result = thoi_fast.sweep(
            data,
            top=top,
            metric=inputs.metric_of(scoring, data),
            per_dataset=per_dataset,
            include=inputs.variables_of(include, data, "--include"),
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
    extras = {} if result.participation is None else {"participation": result.participation}
    if participation == "pairs":
        extras["pairs"] = actions.all_pairs(result)
    actions.report_sweep(result, extras | ({"tse": result.tse_complexity()} if tse else {}), output)
    actions.save_figure(plot, result.plot)
    actions.save_figure(plot_participation, lambda: thoi_fast.plot.participation(result)[0])
    actions.save_figure(
        plot_pairs, lambda: thoi_fast.plot.pairs(result, order=actions.pair_order(result))[0]
    )


@app.command()
@with_groups
def search(
    reading: Reading,
    orders: Orders,
    scoring: Scoring,
    output: Output,
    preparing: Preparing,
    running: Running,
    largest: Annotated[
        bool, flag(None, "Seek the highest scores, not the lowest.", "--largest")
    ] = False,
    effort: Effort = 1.0,
    include: Include = None,
    seed: Seed = None,
    plot: Plot = None,
) -> None:
    """Find the best n-plet of each order in a system too large to sweep."""
    from thoi_fast.cli import actions, inputs

    data = actions.begin(reading, preparing, output, plot)
    metric = inputs.metric_of(scoring, data)
    best = thoi_fast.search(
        data,
        metric=metric,
        largest=largest,
        effort=effort,
        include=inputs.variables_of(include, data, "--include"),
        seed=seed,
        **vars(orders),
        **vars(running),
    )
    actions.report({"best": best}, output)
    actions.save_figure(plot, lambda: thoi_fast.plot.membership(best, largest=largest))


@app.command()
@with_groups
def measures(
    reading: Reading, orders: Orders, output: Output, preparing: Preparing, running: Running
) -> None:
    """Stream a row for every n-plet, to --out or else to standard output."""
    from thoi_fast.cli import actions

    actions.stream_measures(actions.begin(reading, preparing, output), orders, running, output)


@app.command()
@with_groups
def gradients(
    reading: Reading,
    output: Output,
    preparing: Preparing,
    running: Running,
    nplet: Annotated[list[str] | None, flag(None, "Its variables. Default: all.")] = None,
    pairs: Annotated[bool, flag(None, "Second-order gradients.", "--pairs")] = False,
) -> None:
    """Show who carries an n-plet's synergy, and whether that is irreducible."""
    from thoi_fast.cli import actions, inputs

    data = actions.begin(reading, preparing, output)
    members = inputs.variables_of(nplet, data, "--nplet") or list(range(data.N))
    with gathered():
        table = thoi_fast.gradients(data, members, pairs=pairs, **vars(running))
        verdicts = thoi_fast.irreducible(data, [members], **vars(running))
    table = actions.with_pair_names(table, data.names) if pairs else table
    actions.report({"gradients": table, "irreducible": verdicts}, output)


@app.command()
@with_groups
def dynamic_o(
    reading: Reading,
    output: Output,
    preparing: Preparing,
    running: Running,
    target: Annotated[str, flag(None, "The variable whose next value is predicted.")],
    drivers: Annotated[list[str] | None, flag(None, "Default: all the others.")] = None,
    lags: Annotated[int, flag(None, "How many past values count.")] = 1,
    min_order: Annotated[int, flag(None, "The fewest drivers.")] = 2,
    max_order: Annotated[int | None, flag(None, "The most drivers. Default: all.")] = None,
) -> None:
    """Measure how redundantly or synergistically drivers inform on a target's next value."""
    from thoi_fast.cli import actions, inputs

    data = actions.begin(reading, preparing, output)
    table = thoi_fast.dynamic_o(
        data,
        cast(Any, inputs.variables_of([target], data, "--target")),
        min_order,
        max_order,
        lags=lags,
        drivers=inputs.variables_of(drivers, data, "--drivers") or None,
        **vars(running),
    )
    actions.report({"dynamic_o": table}, output)


@app.command()
@with_groups
def features(reading: Reading, output: Output, preparing: Preparing, running: Running) -> None:
    """Describe each dataset by 21 features. The files may differ in their variables."""
    from thoi_fast.cli import actions, inputs, tables

    tables.check_suffix(output.out)
    actions.check_files(reading, [], output.out)
    prepared = []
    with gathered() as cautions:
        for path in reading.path:
            cautions.item = str(path)
            prepared.append(inputs.load(replace(reading, path=[path]), preparing))
    frame = thoi_fast.features(prepared, **vars(running)).reset_index()
    frame.insert(
        1,
        "file",
        [str(p) for p, data in zip(reading.path, prepared, strict=True) for _ in range(data.D)],
    )
    actions.report({"features": frame}, output)


@app.command()
@with_groups
def permutation_test(
    reading: Reading,
    orders: Orders,
    scoring: Scoring,
    output: Output,
    preparing: Preparing,
    running: Running,
    n_permutations: Annotated[int, flag(None, "How many relabellings.")] = 999,
    alternative: Alternative = "two-sided",
    method: Annotated[str, flag(None, "sweep, or search for large systems.")] = "sweep",
    effort: Effort = 0.02,
    top: Top = 3,
    seed: Seed = None,
    checkpoint: Checkpoint = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
) -> None:
    """Test where --group-a and --group-b differ, with family-wise p-values."""
    from thoi_fast.cli import actions, inputs

    if scoring.group_a is None or scoring.group_b is None:
        raise ValueError("Say which datasets to compare, as in --group-a 0-15 --group-b 16-31.")
    data = actions.begin(reading, preparing, output, plot, checkpoint)
    effect = inputs.metric_of(scoring, data)
    with inputs.executor_at(scheduler) as executor:
        table = thoi_fast.permutation_test(
            data,
            effect,
            n_permutations=n_permutations,
            alternative=cast(Any, alternative),
            method=cast(Any, method),
            effort=effort,
            top=top,
            seed=seed,
            checkpoint=checkpoint,
            executor=executor,
            **vars(orders),
            **vars(running),
        ).table
    actions.report({"tests": table}, output)
    actions.save_figure(plot, lambda: thoi_fast.plot.contrast(data, table["nplet"][0], effect))


@app.command()
@with_groups
def surrogate_test(
    reading: Reading,
    orders: Orders,
    output: Output,
    preparing: Preparing,
    running: Running,
    n_surrogates: Annotated[int, flag(None, "How many time-shifted copies.")] = 999,
    measure: Annotated[str, flag(None, "tc, dtc, o or s.")] = "o",
    alternative: Alternative = "two-sided",
    top: Top = 3,
    seed: Seed = None,
) -> None:
    """Test one dataset against the null that all its variables are independent."""
    from thoi_fast.cli import actions

    data = actions.begin(reading, preparing, output)
    result = thoi_fast.surrogate_test(
        data,
        n_surrogates=n_surrogates,
        measure=cast(Any, measure),
        alternative=cast(Any, alternative),
        top=top,
        seed=seed,
        **vars(orders),
        **vars(running),
    )
    actions.report({"tests": result.table}, output)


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
