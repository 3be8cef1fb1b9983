"""The liability and its Greeks in any state, where no grid can hold it: by regression, or by nested simulation."""
