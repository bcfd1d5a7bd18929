"""Resources and accuracy of the direct Triton kernels, compiled for sm_80. No GPU is needed."""

import numpy as np

import thoi_fast as tf
from bench.harness import Settings
from bench.inputs import samples


def report(_: Settings) -> None:
    import oracle
    from gpu.offline import compiling_for, resources

    print(
        "| Kernel | Type | Order | Registers | Spilled bytes | Machine instructions | PTX "
        "instructions run per n-plet | Largest error |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|")

    def row(launch: object, dtype: type, order: object, each: str = "", error: str = "") -> None:
        cells = [launch.name, dtype.__name__, order, *resources(launch.compiled), each, error]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    for dtype in (np.float64, np.float32):
        table = samples(30).astype(dtype)
        with compiling_for("sm_80", execute=True) as launches:
            for order in (3, 8, 12, 16, 24):
                nplets = oracle.random_nplets(30, order, 256)
                error = np.abs(
                    tf.nplets_measures(table, nplets, backend="triton").numpy()
                    - oracle.of_samples([table], nplets)
                ).max()
                row(
                    launches[-1],
                    dtype,
                    order,
                    f"{launches[-1].executed[0] / 256:,.0f}",
                    f"{error:.0e}",
                )
