"""The riders that the named contracts are made of, one to a file. `living` says what the living benefits share."""
