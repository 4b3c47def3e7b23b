"""Turn users' data into h, its Jacobian and X."""
