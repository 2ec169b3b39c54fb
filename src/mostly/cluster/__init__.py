"""Running on a Dask cluster. `docs/reference/cluster.md` describes the method.

The client submits jobs through `workers`. On each worker, one of the `executors` runs them on one of the `shares`, and
exchanges values with the others over a `mesh`. Dask takes a second to import, so `connection` starts local
workers before it does.
"""
