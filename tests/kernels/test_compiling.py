from mlpws.kernels.compiling import compiled


def test_a_kernel_runs_where_it_cannot_be_cached():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # it has no file, and so no place for a cache
    assert compiled()(scope["double"])(4) == 8
