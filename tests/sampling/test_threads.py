import ctypes
import threading

import numpy as np

from pymc_zerocens.sampling.nuts.by_nutpie import run_nutpie


def count_thread_states():
    def api(name, *arguments):
        kinds = [ctypes.c_void_p] * (1 + len(arguments))
        return ctypes.PYFUNCTYPE(*kinds)((name, ctypes.pythonapi))(*arguments)

    n, state = 0, api("PyInterpreterState_ThreadHead", api("PyInterpreterState_Get"))
    while state:
        n, state = n + 1, api("PyThreadState_Next", state)
    return n


def test_a_chain_keeps_its_thread_state_between_gradients_and_frees_it_at_the_end():
    local, ages = threading.local(), []

    def density(x):
        local.age = getattr(local, "age", 0) + 1
        ages.append(local.age)
        return -0.5 * float(x @ x), -x

    before, settings = count_thread_states(), {"chains": 3, "cores": 2, "tune": 50, "draws": 50}
    run_nutpie(lambda: density, np.ones((1, 3)), **settings, seed=0, progress_bar=False)
    assert max(ages) >= 99
    assert count_thread_states() <= before
