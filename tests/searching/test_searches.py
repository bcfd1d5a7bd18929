import numpy as np
import oracle
import pytest
import torch
from oracle import close

import thoi_fast as tf
from thoi_fast import systems

TABLES = [oracle.samples(10, seed=seed) for seed in range(2)]
CONTRAST = tf.EffectSize(range(16), range(16, 32))
BLOCKS = [system(20, c) for system in (systems.redundant, systems.synergistic) for c in (0.5, 1)]
PAPER = tf.prepare(systems.concatenate(*BLOCKS, systems.independent(20)), covmat_precomputed=True)


def omega(nplets, tables=TABLES):
    return oracle.of_samples(tables, [list(nplet) for nplet in nplets])[..., 2].mean(1)


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("beam", [False, True])
def test_greedy_against_a_plain_version(largest, beam):
    def ranked(candidates):
        return [candidates[i] for i in np.argsort(omega(candidates) * (-1 if largest else 1))]

    def extensions(chain):
        return [(*chain, v) for v in range(10) if v not in chain]

    chains = ranked(oracle.table([np.eye(10)], 3, 3)["nplet"].tolist())[:4]
    for _ in range(4):
        if beam:
            chains = ranked(
                list({frozenset(e): e for c in chains for e in extensions(c)}.values())
            )[:4]
        else:
            chains = [ranked(extensions(chain))[0] for chain in chains]
    nplets, scores = tf.greedy(TABLES, 3, 7, repeat=4, largest=largest, beam=beam)
    assert [sorted(n) for n in nplets.tolist()] == [sorted(c) for c in chains]
    assert beam or nplets.tolist() == [list(chain) for chain in chains]
    close(scores, np.stack([omega(nplets[:, :k].tolist()) for k in range(3, 8)], 1))


@pytest.mark.parametrize("largest", [False, True])
def test_greedy_reproduces_the_paper(anesthesia, shared_data, largest):
    best, side = (np.max, "max") if largest else (np.min, "min")
    folder, errors = shared_data / "anesthesia" / "published", []
    for state, matrices in [("awake", anesthesia[:16]), ("deep", anesthesia[16:])]:
        data = tf.prepare(matrices, covmat_precomputed=True, T=245)
        ours = best(tf.greedy(data, repeat=50, largest=largest)[1].numpy(), 0)
        nplets, scores = (
            np.load(folder / f"{kind}_greedy_{state}_{side}.npy") for kind in ("nplets", "scores")
        )
        close(
            ours,
            [
                best(tf.nplets_measures(data, nplets[:, :k])[..., 2].mean(1).numpy())
                for k in range(3, 56)
            ],
        )
        errors.append(ours - best(scores, 0))
    # The published values have an offset that depends on the order alone.
    close(errors[0], errors[1], 1e-9)
    close(errors[0][:32], 0 * errors[0][:32], 1e-4)
    scores = tf.greedy(
        anesthesia, covmat_precomputed=True, T=245, repeat=50, metric=CONTRAST, largest=largest
    )[1]
    close(best(scores.numpy()), 3.116752 if largest else -3.988065, 1e-6)


@pytest.mark.parametrize("largest", [False, True])
def test_annealers_find_the_optimum_and_score_it(largest):
    exact, options = tf.sweep(TABLES), {"largest": largest, "initial_temp": "auto", "seed": 0}
    pick = torch.max if largest else torch.min
    nplets, scores = tf.simulated_annealing(TABLES, 5, **options)
    close(scores, omega(nplets.tolist()))
    close(pick(scores), exact.top(largest, 5)["score"][0])
    masks, scores = tf.simulated_annealing_multi_order(TABLES, **options)
    assert masks.shape == (10, 10) and masks.sum(1).min() >= 3
    close(scores, omega([np.flatnonzero(mask) for mask in masks]))
    close(pick(scores), exact.top(largest)["score"][0])


def test_worse_moves_pass_at_the_metropolis_rate():
    """From the best of three pairs every move is worse. The next proposal shows who took it."""
    proposals = []

    def metric(values):
        proposals.append((values[:, 0, 0] > 0.1).double())
        return proposals[-1]

    matrix = np.eye(3)
    matrix[0, 2] = matrix[2, 0] = matrix[1, 2] = matrix[2, 1] = 0.6
    start = torch.tensor([[0, 1]]).repeat(20_000, 1)
    tf.simulated_annealing(
        matrix,
        covmat_precomputed=True,
        initial_solution=start,
        metric=metric,
        initial_temp=2,
        max_iterations=2,
        seed=0,
    )
    # Half the moves from a worse n-plet lead back to the best one.
    close(1 - proposals[2].mean(), np.exp(-1 / 2) / 2, 0.01)


def test_early_stop_and_step_size():
    calls = []

    def flat(values):
        calls.append(values[:, 0, 0].clone())
        return 0 * values[:, 0, 0]

    start = torch.tensor([[1] * 5 + [0] * 5] * 50)
    matrix = oracle.equicorrelated(10, 0.5)
    tf.simulated_annealing_multi_order(
        matrix,
        covmat_precomputed=True,
        initial_solution=start,
        metric=flat,
        early_stop=7,
        step_size=2,
        seed=0,
    )
    assert len(calls) == 1 + 7 + 1
    close(
        calls[1].round(decimals=12).unique(),
        [oracle.equicorrelated_measures(k, 0.5)[0] for k in (3, 5, 7)],
    )


def test_repeatable_and_the_start_is_untouched():
    start = tf.random_sampler(10, 4, 6, seed=1)
    copy, runs = start.clone(), []
    for seed in (3, 3, 4):
        torch.manual_seed(seed)
        runs.append(tf.simulated_annealing(TABLES, initial_solution=start, max_iterations=5)[0])
    assert (
        torch.equal(start, copy)
        and torch.equal(runs[0], runs[1])
        and not torch.equal(runs[0], runs[2])
    )
    nplets, scores = tf.simulated_annealing(TABLES, repeat=2)
    assert nplets.tolist() == [list(range(10))] * 2
    close(scores, omega(nplets.tolist()))


@pytest.mark.filterwarnings("ignore:.*(fewer samples|stops at order|Left out)")
def test_searches_step_around_singular_sets_and_short_data():
    table = oracle.samples(22, 14)[:, [*range(22), 0, 1]]
    options = {"largest": True, "metric": "tc"}
    results = [
        tf.greedy(table, **options),
        tf.greedy(table, beam=True, **options),
        tf.simulated_annealing(table, 9, seed=0, **options),
    ]
    masks, scores = tf.simulated_annealing_multi_order(table, seed=0, **options)
    found = tf.search(table, effort=0.002, seed=0, **options)
    assert results[0][0].shape == (10, 13) and found["order"].tolist() == list(range(3, 14))
    results += [([np.flatnonzero(m) for m in masks], scores), (found["nplet"], found["score"])]
    for nplets, scores in results:
        assert np.isfinite(np.asarray(scores)).all()
        for nplet in (set(map(int, nplet)) for nplet in nplets):
            assert len(nplet) < 14 and not {0, 22} <= nplet and not {1, 23} <= nplet


def test_greedy_says_when_no_regular_nplet_is_left():
    with pytest.warns(tf.ThoiFastWarning, match="NaN"):
        nplets, scores = tf.greedy(oracle.samples(4)[:, [0, 1, 2, 3, 0]], repeat=2)
    assert nplets.sort(1).values.tolist() == [[0, 1, 2, 3, 4]] * 2
    assert scores.isnan().tolist() == [[False, False, True]] * 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_search_on_the_papers_system(sign):
    best = tf.search(PAPER, 3, 45, largest=sign > 0, effort=0.1, seed=0).set_index("order")
    close(best["score"][[20, 40]], [sign * 5.087032, sign * 6.332296], 1e-6)


@pytest.mark.parametrize("largest", [False, True])
def test_search_without_sweeping_equals_the_sweep(fmri_file, largest):
    data = tf.prepare(tf.read(fmri_file, exclude="WM,Vent,Brain"), bias="spectrum")
    best, exact = tf.search(data, largest=largest, effort=0.05, seed=0), tf.sweep(data, top=1)
    assert 14 not in best.attrs["exact_orders"] and list(best) == list(exact.top())
    assert best["nplet"].tolist() == [
        exact.top(largest, order)["nplet"][0] for order in exact.orders
    ]


@pytest.mark.slow
def test_search_beats_the_published_effect_size(anesthesia):
    best = tf.search(
        anesthesia, 3, 20, covmat_precomputed=True, T=245, metric=CONTRAST, effort=0.2, seed=0
    )
    row = best.loc[best["score"].idxmin()]
    values = np.array([oracle.measures(matrix, [row["nplet"]], 245)[0, 2] for matrix in anesthesia])
    close(row["score"], oracle.cohens_d(values[:16], values[16:]), 1e-10)
    assert row["score"] < -4.77


def test_search_on_torch():
    best = tf.search(TABLES, effort=1e-5, seed=0, backend="torch")
    assert len(best.attrs["exact_orders"]) < 8
    close(best["score"], omega(best["nplet"]))


@pytest.mark.parametrize("effort", [1, 0.003])
def test_search_with_included_variables(effort):
    table = oracle.samples(26)
    best = tf.search(table, 1, include=["var_20", 3], effort=effort, seed=0)
    exact = tf.sweep(table, 1, include=[3, 20], top=1)
    assert (len(best.attrs["exact_orders"]) == 25) == (effort == 1)
    assert best["nplet"].tolist() == [exact.top(order=k)["nplet"][0] for k in range(2, 27)]
    close(best["score"], omega(best["nplet"], [table]), 1e-11)


def test_search_keeps_to_its_effort_with_many_variables(monkeypatch):
    """Counts the factorised work, k^2 N for a move and k^3 for an n-plet, and not the time."""
    from thoi_fast.engine.cpu.matrices import MatrixBackend

    work, toggles, evaluate = [], MatrixBackend.toggles, MatrixBackend.evaluate_masks

    def counted(method, columns):
        def call(backend, masks, *rest):
            work.append((masks.sum(1) ** 2.0 * columns(masks)).sum())
            return method(backend, masks, *rest)

        return call

    monkeypatch.setattr(MatrixBackend, "toggles", counted(toggles, lambda m: m.shape[1]))
    monkeypatch.setattr(MatrixBackend, "evaluate_masks", counted(evaluate, lambda m: m.sum(1)))
    totals = []
    for N in (150, 600):
        system = systems.concatenate(systems.redundant(12, 1), systems.independent(N - 12))
        best = tf.search(system, covmat_precomputed=True, largest=True, effort=0.01, seed=0)
        assert best["order"].tolist() == list(range(3, N + 1))
        close(best["score"][9:], oracle.measures(system, [range(12)])[0, 2], 1e-9)
        totals.append(sum(work) - sum(totals))
    assert totals[1] < 2 * totals[0]


@pytest.mark.filterwarnings("ignore:Left out order")
def test_nested_nplets_are_scored_like_any_other():
    tables = [oracle.samples(150, 400, seed)[:, [*range(150), 7]] for seed in range(2)]
    best = tf.search(tables, effort=1e-4, largest=True, seed=0)
    assert best["order"].tolist() == list(range(3, 151))
    close(best[oracle.MEASURES], tf.nplets_measures(tables, best["nplet"]).mean(1), 1e-10)
