import numba

from vasim.core.jit import kernel


def test_a_kernel_works_where_no_cache_can_be_kept():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # Without a source file numba finds no cache folder.
    compiled = kernel(namespace["double"])
    assert isinstance(compiled, numba.core.dispatcher.Dispatcher)
    assert compiled(21) == 42
