"""Long work: replicates on local threads or on a Dask cluster, and reports of how far it has got."""
