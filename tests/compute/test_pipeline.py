import gc

import pytest

from tideover.compute.jit import kernel


@pytest.mark.parametrize("collecting", [True, False])
@pytest.mark.parametrize("frozen", [True, False])
def test_compiling_leaves_the_garbage_collector_as_the_program_set_it(collecting, frozen):
    try:
        (gc.enable if collecting else gc.disable)()
        (gc.freeze if frozen else gc.unfreeze)()
        assert kernel(lambda x: x + 1, cached=False)(1) == 2
        assert (gc.isenabled(), gc.get_freeze_count() > 0) == (collecting, frozen)
    finally:
        gc.unfreeze()
        gc.enable()
