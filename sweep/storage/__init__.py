"""Results on disk: the NetCDF file or Zarr store, and the pieces of a sweep that is under way."""

from sweep.storage.reader import model_of, open_result, sweep_of

__all__ = ["model_of", "open_result", "sweep_of"]
