import numpy as np
import pytest
import ufl
from dolfinx import fem

import implicitflow
from implicitflow.parallel import total, world
from tests.support import channel, smooth

pytestmark = pytest.mark.ranks


def integral(integrand):
    return total(world(), fem.assemble_scalar(fem.form(integrand * ufl.dx)))


def test_a_result_has_arrays_and_dolfinx_functions(solve):
    result = solve(channel())
    assert isinstance(result.history["Q"], np.ndarray)
    for each in (result, implicitflow.Result(result.folder)):
        u, p, S, D = (each.functions[name] for name in ("velocity", "pressure", "stress", "strain_rate"))
        found = [integral(u[0]), integral(p), integral(ufl.inner(S, ufl.grad(u))), integral(ufl.inner(D, D))]
        assert found == pytest.approx([1 / 3, 2, 4 / 3, 2 / 3])


def test_a_study_opens_again_at_its_finest_level(solve):
    result = solve(smooth(2), study={"levels": 2})
    again = implicitflow.Result(result.folder).functions["stress"]
    np.testing.assert_allclose(again.x.array, result.functions["stress"].x.array, atol=1e-12)


def test_every_public_name_loads():
    assert all(getattr(implicitflow, name) for name in implicitflow.__all__)
