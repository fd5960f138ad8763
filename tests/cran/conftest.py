import pytest
from support.problems import g_problem

import rkhsmetamod as rk


@pytest.fixture(scope="module")
def data():
    return g_problem(40, 3)


@pytest.fixture(scope="module")
def Kv(data):
    return rk.calc_Kv(data[0], "matern", 2, verbose=False)


@pytest.fixture(scope="module")
def top(data, Kv):
    return rk.mu_max(data[1], Kv["kv"])


@pytest.fixture(scope="module")
def lasso(data, Kv, top):
    return rk.RKHSgrplasso(data[1], Kv, top / 30)


@pytest.fixture(scope="module")
def models(data):
    return rk.RKHSMetMod(data[1], data[0], "matern", 2, [0.01, 0], [4, 30])
