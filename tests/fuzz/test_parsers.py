"""A short seeded run of the fuzz targets."""

import random
import re

import pytest

from fuzz.targets import TARGETS

WORDS = [b'"', b",", b";", b"\t", b" ", b"\n", b"#", b"-1", b"0", b"1e999", b"nan", b"[]", b"null"]


def mutated(data, draws):
    data = bytearray(data)
    for _ in range(draws.choice([1, 1, 2, 4])):
        at, numbers = draws.randrange(1, len(data)), list(re.finditer(rb"\d+", data))
        match draws.randrange(4):
            case 0:
                data[at] = draws.choice([0, 1, 0x7F, 0x80, 0xFF, draws.randrange(256)])
            case 1:
                data[at:at] = draws.choice(WORDS)
            case 2:
                data[at : at + draws.randrange(1, 6)] = b"."
            case 3 if numbers:
                data[slice(*draws.choice(numbers).span())] = draws.choice([b"0", b"3", b"9" * 19])
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "runs"), [("text", 1500), ("result", 400), ("test", 200), ("checkpoint", 300)]
)
def test_damaged_input_is_read_or_refused(name, runs, tmp_path):
    (check, make_seeds), draws = TARGETS[name], random.Random(0)
    seeds = make_seeds(tmp_path / "input")
    for data in [*seeds, *(mutated(draws.choice(seeds), draws) for _ in range(runs))]:
        check(data, tmp_path / "input")
