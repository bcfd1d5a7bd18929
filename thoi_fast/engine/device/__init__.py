"""The backend of torch's devices. Internal.

    DeviceBackend ── start(state) ──► DeviceRun
          │                               │ each shard
          ▼                               ▼
    evaluators/   give values         reducers/   keep them, on the device
      Lists       listed n-plets        Screen      sums and close calls, inside Triton's kernels
      Walk        dense orders          Tensors     any reduction's torch form, from stored values
      Extension   one low order

`lists.py` is the contract of `Lists`, and `stored.py` describes a batch of stored values.
Only `Lists` and `Tensors` work without Triton.
"""
