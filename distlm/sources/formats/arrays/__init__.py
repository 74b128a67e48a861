"""Files of numeric arrays: NPY, NPZ, HDF5, safetensors and others."""
