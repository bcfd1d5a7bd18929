"""Every public function on a card, or else on a strict fake one, and what a card can fail at."""

import inspect
import sys
from functools import partial
from unittest import mock

import cards
import fake_device
import numpy as np
import oracle
import pandas as pd
import pytest
import torch
from oracle import close

import thoi_fast as tf
from thoi_fast.engine import runtime as runtimes
from thoi_fast.engine.device import pace
from thoi_fast.engine.device.evaluators import matrices as pytorch
from thoi_fast.support.warnings import warn_once

pytest.importorskip("triton")

X, MANY = oracle.samples(5, 60), [oracle.samples(4, 40, seed) for seed in range(4)]
EFFECT = tf.EffectSize([0, 1], [2, 3])
BRIEF = {"repeat": 2, "max_iterations": 2, "seed": 0}


def on(device, values):
    return torch.tensor(values, device=device)


def weighted(device):
    """A metric that holds a tensor on the device."""
    weights = on(device, [0.5, 0, 1, 0])
    return lambda measures: (measures * weights).sum((1, 2))


def collector(nplets, tc, dtc, o, s, number):
    return tf.batch_to_tensor(nplets, tc, dtc, o, s, top_k=2)


# Arguments for a device. A function that takes `device` gets that too.
CALLS = {
    "evaluate": lambda device: (X, [[0, 1, 2], [1, 2, 3, 4]], {}),
    "nplets_measures": lambda d: (on(d, X.astype("f")), [on(d, [0, 1, 2]), on(d, [1, 3])], {}),
    "nplets_measures_hot_encoded": lambda d: (X, [on(d, [1, 1, 0, 1, 0])], {}),
    "multi_order_measures": lambda d: (
        X, 4, 4, {"batch_data_collector": collector, "batch_aggregation": tf.concat_batched_tensors}
    ),
    "multi_order_measures_hot_encoded": lambda d: (X, 4, {}),
    "local_nplets_measures": lambda d: (X, [[0, 1, 2]], {}),
    "local_multi_order_measures": lambda d: (X, 5, {}),
    "time_averaged_local_measures": lambda d: (X, 5, {}),
    "gaussian_tc_bias_correction": lambda d: (3, 50, {}),
    "gaussian_dtc_bias_correction": lambda d: (3, 50, {}),
    "gaussian_copula_covmat": lambda d: (on(d, np.float32(MANY)), {"return_xg": True}),
    "sweep": lambda d: (
        [np.cov(X.T)], 4,
        {"covmat_precomputed": True, "T": [on(d, 60)], "metric": weighted(d), "bins": [-9, 0, 9],
         "participation": "pairs", "checkpoint": f"state-{d}"},
    ),
    "search": lambda d: (X, 4, {"metric": weighted(d), "seed": 0}),
    "greedy": lambda d: (X.astype("f"), 3, 4, {"repeat": 2, "metric": weighted(d)}),
    "simulated_annealing": lambda d: (X.astype("f"), 3, BRIEF | {"metric": weighted(d)}),
    "simulated_annealing_multi_order": lambda d: (X, BRIEF),
    "permutation_test": lambda d: (MANY, EFFECT, 4, {}),
    "replicate": lambda d: (X, 3, 4, {"splits": 2, "seed": 0}),
    "surrogate_test": lambda d: (X, 5, {"n_surrogates": 3, "seed": 0}),
    "bootstrap_ci": lambda d: (X, [[0, 1, 2]], {"n_resamples": 9, "confidence": 0.8, "seed": 0}),
    "gradients": lambda d: (X, [0, 1, 2, 3], {"pairs": True}),
    "irreducible": lambda d: (X, [[0, 1, 2, 3]], {}),
    "dynamic_o": lambda d: (X[:, :3], 0, {}),
    "features": lambda d: (MANY[0][:, :3], {}),
    "random_sampler": lambda d: (4, 4, 1, {}),
}  # fmt: skip


def numbers(result):
    if isinstance(result, tf.SweepResult):
        result = [result.summary, result.top(), result.pairs(), result.histogram.counts]
    result = getattr(result, "table", result)
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes("number").to_numpy(float).ravel()
    if isinstance(result, dict | list | tuple):
        parts = result.values() if isinstance(result, dict) else result
        return np.concatenate([numbers(part) for part in parts])
    return np.sort(torch.as_tensor(result).cpu().numpy().ravel())


def takes_device(name):
    return (
        inspect.isfunction(function := getattr(tf, name))
        and "device" in inspect.signature(function).parameters
    )


@pytest.fixture
def fake(tmp_path, monkeypatch):
    if cards.IS_COMPILED:
        pytest.skip("the fake card needs Triton's interpreter")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pace, "_measured", {})
    with fake_device.installed() as device:
        yield device


@pytest.fixture
def device(request, tmp_path, monkeypatch):
    """The named device: a real one if this machine has a card, and otherwise a fake."""
    name = getattr(request, "param", "cuda")
    monkeypatch.chdir(tmp_path)
    if not cards.HAS_CARD:
        request.getfixturevalue("fake")
    elif name == "mps" or (torch.device(name).index or 0) >= torch.cuda.device_count():
        pytest.skip(f"there is no {name}")
    return name


@pytest.mark.parametrize("device", ["cuda", "cuda:1", "mps"], indirect=True)
@pytest.mark.parametrize("name", CALLS)
def test_every_function_gives_what_the_cpu_does(name, device):
    def call(device):
        *arguments, options = CALLS[name](device)
        return getattr(tf, name)(
            *arguments, **options, **{"device": device} if takes_device(name) else {}
        )

    close(numbers(call(device)), numbers(call("cpu")), 1e-3 if device == "mps" else 1e-5)


@pytest.mark.parametrize("device", ["cuda", "mps"], indirect=True)
@pytest.mark.parametrize("effect", ["age", "dose"])
def test_a_regression_gives_what_the_cpu_does(device, effect):
    metadata = {"subject": np.arange(16) // 2, "age": np.arange(16) // 2, "dose": np.sin(range(16))}
    data = tf.prepare([oracle.samples(5, 60, seed) for seed in range(16)], metadata=metadata)
    test = partial(tf.permutation_test, data, tf.Regression(effect), n_permutations=19, seed=0)
    there, here, tolerance = test(device=device), test(), 1e-3 if device == "mps" else 1e-9
    close(there.null, here.null, tolerance)
    close(there.table[["score", "q_value"]], here.table[["score", "q_value"]], tolerance)


def test_no_function_is_left_out():
    assert set(filter(takes_device, tf.__all__)) <= set(CALLS)


@pytest.mark.parametrize("device", ["cuda", "mps"], indirect=True)
def test_a_float32_permutation_test_keeps_its_ties(device):
    """Swapping every pair gives the same |d|, so 2 of 32 labellings is the least possible."""
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(10, 80, 3)).astype(np.float32)
        noise[5:, :, 2] += noise[5:, :, 0] + noise[5:, :, 1]
        test = partial(tf.permutation_test, noise, tf.EffectSize(range(5), range(5, 10)))
        assert test(device=device).table["p_value"][0] == test().table["p_value"][0] >= 2 / 32


@pytest.mark.filterwarnings("ignore:Variables are linearly dependent")
def test_mps_leaves_to_the_cpu_what_float32_cannot_resolve(fake):
    table = oracle.samples(8)
    table[:, 7] = table[:, 0] + table[:, 1] + 1e-4 * table[:, 7]
    data, rows = tf.prepare(table, copula=False), oracle.table([np.cov(table.T)], 3, 8, 200)
    warn_once.cache_clear()
    with pytest.warns(tf.ThoiFastWarning, match="float32") as caught:
        frame = tf.multi_order_measures(data, device="mps")
        result = tf.sweep(data, device="mps", top=2)
    assert len(caught) == 1
    close(frame[oracle.MEASURES], rows[oracle.MEASURES], 1e-5)
    oracle.check_sweep(result, rows, 2, tolerance=1e-5)


def test_mps_needs_no_factorisation_of_torch(fake):
    result = tf.nplets_measures(
        oracle.equicorrelated(40, 0.2), covmat_precomputed=True, device="mps"
    )
    close(result[0, 0], oracle.equicorrelated_measures(40, 0.2), 1e-4)


def test_a_gpu_is_timed_for_the_forecast(fake, monkeypatch, capsys):
    """This card takes 10 ms for an n-plet in float64, and a tenth of that in mixed precision."""
    clock = [0.0]

    def add(run, shard):
        plan, each = run._job.plan, 0.001 if run._job.mixed else 0.01
        clock[0] += 2**20 * each * plan.cost(shard) / plan.total_cost

    monkeypatch.setattr("thoi_fast.engine.device.run.DeviceRun.add", add)
    monkeypatch.setattr("thoi_fast.engine.device.backend._WORTH_TIMING", 0)
    monkeypatch.setattr("thoi_fast.exhaustive.forecast._WORTH_TIMING", 0)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    monkeypatch.setattr("thoi_fast.exhaustive.runner.Runner.run", mock.Mock(side_effect=SystemExit))
    with pytest.raises(SystemExit):
        tf.sweep(oracle.samples(20), device="cuda")
    said = capsys.readouterr().err
    assert 'about 3 hours. With precision="mixed" it would take about 17 minutes.' in said
    assert 'With device="cpu" it would take' in said


@pytest.mark.parametrize(("progress", "lines"), [(None, 1), (False, 0)])
def test_a_long_first_launch_says_that_it_compiles(fake, monkeypatch, capsys, progress, lines):
    from thoi_fast.kernels import launch

    runtimes._say_compiling.cache_clear()
    monkeypatch.setattr(launch, "_launched", set())
    monkeypatch.setattr("threading.Timer", lambda _, due: mock.Mock(start=due))
    tf.sweep(X, device="cuda", progress=progress)
    assert capsys.readouterr().err.count("Compiling the GPU kernels") == lines


def test_singular_nplets_never_lead_a_selection(device):
    measures = on("cuda", np.array([[[0.1] * 4], [[-np.nan] * 4], [[0.3] * 4]]))
    scores = tf.top_k_nplets(on("cuda", [[0], [1], [2]]), measures, 2, "o", False)[2]
    assert scores.tolist() == [0.1, 0.3]


def test_high_orders_go_to_cholesky_a_few_datasets_at_a_time(device, monkeypatch):
    monkeypatch.setattr(pytorch, "_DEVICE_ENTRIES", 2 * 70**2)
    matrices = [oracle.equicorrelated(70, rho) for rho in (0.1, 0.2, 0.3)]
    with mock.patch.object(torch.linalg, "cholesky_ex", wraps=torch.linalg.cholesky_ex) as spy:
        result = tf.nplets_measures(matrices, covmat_precomputed=True, device="cuda")
    close(result[0], [oracle.equicorrelated_measures(70, rho) for rho in (0.1, 0.2, 0.3)], 1e-11)
    assert [len(call.args[0]) for call in spy.call_args_list] == [2, 1]


def test_device_memory_is_checked_first(fake):
    runtimes.triton_problem("cuda")
    fake.free, before = 2**20, len(fake.launches)
    with pytest.raises(MemoryError, match=r"sweep would take .* on cuda, and 1.0 MB is free"):
        tf.sweep(X, device="cuda")
    with pytest.raises(MemoryError, match="fewer at a time"):
        tf.nplets_measures(X, np.tile([0, 1, 2], (2**20, 1)), device="cuda")
    assert len(fake.launches) == before


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (partial(mock.patch, "triton.__version__", "3.4.0"), "3.4 is too old"),
        (partial(mock.patch, "torch.cuda.get_device_capability", lambda _: (7, 5)), "is 7.5"),
        (partial(mock.patch, "importlib.util.find_spec", lambda _: None), "not installed"),
        (
            partial(
                mock.patch,
                "thoi_fast.kernels.estimators.matrices.run",
                side_effect=OSError("no gcc"),
            ),
            "no gcc.*C compiler",
        ),
    ],
)
def test_without_a_working_triton_there_is_one_warning(fake, fault, cause):
    runtimes._trial.cache_clear()
    with fault(), pytest.warns(tf.ThoiFastWarning, match=f"slower torch.*{cause}") as caught:
        results = [tf.nplets_measures(X, device="cuda") for _ in range(2)]
    runtimes._trial.cache_clear()
    assert len(caught) == 1 and not fake.launches
    close(results[1], tf.nplets_measures(X))


@pytest.mark.parametrize("highest", [4, 11])
def test_a_client_leaves_cuda_alone_and_a_worker_without_triton_follows_its_plan(fake, highest):
    table, untouched = oracle.samples(11), mock.Mock(side_effect=AssertionError)

    class Pool:
        def submit(self, function, *arguments):
            warn_once.cache_clear()
            with (
                mock.patch.object(torch.cuda, "device_count", lambda: 1),
                mock.patch.object(runtimes, "triton_problem", lambda _: "it is a test"),
                pytest.warns(tf.ThoiFastWarning, match="it is a test"),
            ):
                return mock.Mock(["result"], result=partial(lambda x: x, function(*arguments)))

    with mock.patch.multiple(torch.cuda, is_available=untouched, device_count=untouched):
        result = tf.sweep(table, 3, highest, device="cuda", executor=Pool(), top=2, include=[4])
    oracle.check_sweep(result, oracle.table([oracle.covariance(table)], 3, highest, 200, [4]), 2)


@pytest.mark.parametrize(
    "anneal", [partial(tf.simulated_annealing, order=3), tf.simulated_annealing_multi_order]
)
def test_annealing_seldom_waits_and_stops_as_on_the_cpu(fake, anneal):
    options = {
        "repeat": 2,
        "max_iterations": 200,
        "early_stop": 70,
        "initial_temp": 0.01,
        "seed": 0,
    }
    found = anneal(oracle.samples(12), device="cuda", backend="torch", **options)
    assert fake.waits < 15
    assert found[0].tolist() == anneal(oracle.samples(12), **options)[0].tolist()


def checked(monkeypatch, capsys):
    """Return the status and the report of `thoi-fast check`, which is small in the interpreter."""
    from thoi_fast.analysis import check
    from thoi_fast.cli import main

    if not cards.HAS_CARD:
        monkeypatch.setattr(check, "_WALKED", 10)
        monkeypatch.setattr(check, "_EXTENDED", 8)
        monkeypatch.setattr(check, "_MANY", 3)
        monkeypatch.setattr(check, "_TIMED", dict.fromkeys(check._TIMED, 4))
        monkeypatch.setattr(check, "_NPLETS", 4)
        monkeypatch.setattr(check, "_DRAWS", 19)
    monkeypatch.setattr(sys, "argv", ["thoi-fast", "check", "--device", "cuda"])
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code, capsys.readouterr().out


@pytest.mark.slow
def test_a_healthy_card_passes_the_check(device, monkeypatch, capsys):
    from thoi_fast.kernels import launch

    names, watch = set(), launch._watching_compilation
    monkeypatch.setattr(
        launch,
        "_watching_compilation",
        lambda launched: names.add(launched[0].__name__) or watch(launched),
    )
    status, report = checked(monkeypatch, capsys)
    assert status == 0 and torch.cuda.get_device_name() in report and "FAILED" not in report
    assert names == cards.KERNELS


@pytest.mark.slow
def test_a_card_that_adds_wrongly_fails_the_check(device, monkeypatch, capsys):
    """No close call shows this fault, so a sweep does not notice it by itself."""
    from thoi_fast.analysis import check
    from thoi_fast.engine.device.reducers.screen import Screen

    wait, cases = Screen.wait, check._cases
    monkeypatch.setattr(
        Screen,
        "wait",
        lambda reducer: (reducer.tensors.totals[..., 3:].mul_(1 + 1e-7), wait(reducer)),
    )
    monkeypatch.setattr(check, "_cases", lambda: {"walk": cases()["walk"]})
    status, report = checked(monkeypatch, capsys)
    assert status == 1 and "FAILED" in report


@pytest.mark.parametrize("device", ["cuda", "mps"], indirect=True)
def test_spectra_and_blocks_give_what_the_cpu_does(device):
    X, blocks = oracle.samples(6, 800), {"a": [0, 1], "b": [2], "c": [3], "d": [4, 5]}
    bands = partial(tf.spectra, X, 32, bands=[(3, 5), (9, 9)])
    for data in (bands(), bands(blocks=blocks), tf.prepare(X, blocks=blocks)):
        if device == "mps":
            with pytest.raises(ValueError, match="needs float64"):
                tf.sweep(data, device=device)
        else:
            tables = (tf.sweep(data, device=where).summary for where in (device, "cpu"))
            close(*(table.select_dtypes("number") for table in tables), 1e-9)


@pytest.mark.routed
@pytest.mark.parametrize("name", ["sweep", "nplets_measures", "greedy", "simulated_annealing"])
def test_a_small_job_runs_on_the_host_unless_triton_is_named(fake, name):
    runtimes.triton_problem("cuda")
    *arguments, options = CALLS[name]("cuda")
    call = partial(getattr(tf, name), *arguments, **options | {"device": "cuda"})
    call = partial(call, checkpoint=None) if name == "sweep" else call
    before, routed = len(fake.launches), call()
    assert len(fake.launches) == before
    close(numbers(call(backend="triton")), numbers(routed), 1e-5)
    assert len(fake.launches) > before
    tensors = routed if isinstance(routed, tuple) else [routed]
    assert name == "sweep" or all(tensor.is_cuda for tensor in tensors)


@pytest.mark.routed
def test_a_large_job_stays_on_the_card(fake):
    backend = runtimes.Runtime.of(device="cuda", threads=16).open(tf.prepare(oracle.samples(30)))
    assert backend.soonest(backend.job(3, 30, []))[0] is backend
    assert backend.soonest(backend.job(3, 4, []))[0] is backend.host


@pytest.mark.parametrize("rows", [[[0, 1, 5]], [[0, 1, -7]], [[0, 1, 2], [3, 4, 3]]])
def test_nplets_on_the_device_get_the_hosts_errors(device, rows):
    with pytest.raises(ValueError) as here:
        tf.nplets_measures(X, np.array(rows))
    with pytest.raises(ValueError) as there:
        tf.nplets_measures(X, on(device, rows), device=device)
    assert str(there.value) == str(here.value)


def test_nplets_on_the_device_are_checked_there(fake, monkeypatch):
    monkeypatch.setattr("thoi_fast.engine.device.backend.check_indices", None)
    tf.nplets_measures(X, rows := on("cuda", oracle.random_nplets(5, 3, 9)), device="cuda")
    fake.waits = 0
    tf.nplets_measures(X, rows, device="cuda")
    assert fake.waits <= 2  # for the indices, and for singular n-plets


@pytest.mark.slow
def test_a_test_that_exceeds_the_cards_memory_is_done_in_batches(fake):
    data, effect = [oracle.samples(9, 40, seed) for seed in range(4)], EFFECT
    test, batches = partial(tf.permutation_test, data, effect, 3, 3), []
    for fake.free in (2**34, 2**30 + 2**20):
        with mock.patch("thoi_fast.engine.device.backend.STORED_BYTES", fake.free - 2**30 >> 8):
            fake.launches.clear()
            close(test(device="cuda").null, test().null, 1e-9)
            batches.append(sum(launch.name == "settle" for launch in fake.launches))
    assert batches[1] > batches[0] == 1
