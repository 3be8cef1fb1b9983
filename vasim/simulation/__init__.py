"""The per-block simulator and the dask runner."""
