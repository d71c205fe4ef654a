"""What a release let users write, or store, keeps working. Each folder here is a release's."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import thalweg
from released import samples

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/interface.json")]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def stored(release):
    return pickle.loads((release / "samples.pickle").read_bytes())


@every_release
def test_every_name_and_argument_remains(release):
    now = samples.interface()
    for name, then in json.loads((release / "interface.json").read_text()).items():
        if isinstance(getattr(thalweg, name), type):
            assert set(then) <= set(dir(getattr(thalweg, name))) | set(now[name]), name
        else:
            positional, keywords = now[name]
            assert positional[: len(then[0])] == then[0], name
            assert set(then[1]) <= {*positional, *keywords}, name


@every_release
def test_stored_objects_open_as_what_is_made_today(release):
    fresh = samples.samples()
    for name, old in stored(release).items():
        new = fresh[name]
        assert isinstance(new, type(old)), name
        if isinstance(old, Exception):
            assert (old.type, old.code) == (new.type, new.code)
        elif isinstance(old, dict):
            assert set(old) <= set(new), name
            assert_allclose(old.x, new.x, atol=1e-4)
        assert type(pickle.loads(pickle.dumps(old))) is type(old)


@every_release
def test_stored_objects_still_work(release):
    old = stored(release)
    assert old["BFGS"].reason in thalweg.Reason
    assert len(old["BFGS"].history["nit"]) == old["BFGS"].nit
    assert_allclose(old["L-BFGS-B"].hess_inv.todense(), np.eye(2) / 2, atol=0.1)
    assert_allclose(old["iteration"].fun, np.sin(old["iteration"].x))
    assert "rate" in old["curve_fit"].summary()
    assert_allclose(old["curve_fit"].stderr, np.sqrt(np.diag(old["curve_fit"][1])))
    assert old["program"].solve().fun == 6
    assert thalweg.linprog([1, 1], [[-1, -2]], [-4], basis=old["linprog"]).nit == 0
    assert thalweg.solve_qp(np.eye(2), [-1, -2], warm_start=old["solve_qp"]).success
    assert old["compiled"].m == 2
    assert old["solver error"].result.nfev == 5
    assert old["MPS error"].line == 2
