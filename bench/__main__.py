"""Prints the tables of docs/benchmarks.md. A ratio is a contender's time per item over ours."""

import argparse
import importlib

import thoi_fast as tf
from bench import harness, limit

ON_CPU = ("tables", "sweeps", "searches", "entropies", "studies", "courses", "neighbours")
ON_CARD = ("card", "card_studies")
TIMED = ON_CPU + ON_CARD
REPORTS = (
    "paths",
    "reading",
    "bias",
    "discrete",
    "estimators",
    "optima",
    "calibration",
    "designs",
    "units",
    "levels",
    "gpu_census",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        help=f"of {', '.join(TIMED + REPORTS)}. Default: the timed ones for the device",
    )
    parser.add_argument(
        "--device",
        default="cpu",
        help="with cuda: our kernels, torch and THOI on the GPU, and the CPU",
    )
    parser.add_argument("--threads", type=int, help="default: 2, or beside a GPU all")
    parser.add_argument("--old-thoi", help="a folder with THOI 0.2.38, whose greedy works")
    parser.add_argument("--released", help="a folder with a release, to time in place of the peers")
    parser.add_argument("--only", default="", help="run the timed cases that match this pattern")
    parser.add_argument("--rounds", type=int, default=1, help="turns that the contenders take")
    arguments = parser.parse_args()
    on_cpu = arguments.device == "cpu"
    arguments.sections = arguments.sections or (ON_CPU if on_cpu else ON_CARD)
    arguments.threads = arguments.threads or (2 if on_cpu else tf.info()["threads"])
    if unknown := set(arguments.sections) - {*TIMED, *REPORTS}:
        parser.error(f"unknown section: {', '.join(unknown)}")
    settings = harness.Settings(
        arguments.device,
        arguments.threads,
        arguments.old_thoi,
        arguments.only,
        arguments.released,
        arguments.rounds,
    )
    print(tf.info())
    timings: dict[str, float] = {}
    for section in arguments.sections:
        print(f"\n## {section}\n")
        module = importlib.import_module(f"bench.{section}")
        if section in TIMED:
            timings |= harness.print_table(module.cases, settings)
        else:
            module.report(settings)
    if {"tables", "sweeps", "studies"} & set(arguments.sections) and on_cpu:
        print("\n## limit\n")
        limit.report(settings, timings)
    if "card" in arguments.sections and not on_cpu:
        print("\n## limit\n")
        importlib.import_module("bench.card_limit").report(settings, timings)


if __name__ == "__main__":
    main()
