"""Running on a Dask cluster. `docs/cluster.md` describes the method.

On the client, a `crew` gives orders. On the workers, its `members` carry them out, each with one of the `shares`, and
talk to each other over a `mesh`. Dask takes a second to import, so `connection` starts local workers before it does.
"""
