# Offers nothing to Python; cython_backend.pxd declares its C interface.
