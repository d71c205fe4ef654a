"""Optimization in modern Fortran, by SciPy's names and by those of the IMSL manual's Chapter 8."""

from ._errors import AllocationError as AllocationError
from ._errors import InputError as InputError
from ._errors import SolverError as SolverError
from ._errors import ThalwegError as ThalwegError
from ._errors import ThalwegWarning as ThalwegWarning
from ._facade.direct_search import *  # noqa: F403
from ._facade.linear_constraints import *  # noqa: F403
from ._facade.linear_programming import *  # noqa: F403
from ._facade.mps import *  # noqa: F403
from ._facade.nonlinear_programming import *  # noqa: F403
from ._facade.quadratic import *  # noqa: F403
from ._facade.services import *  # noqa: F403
from ._facade.smooth import *  # noqa: F403
from ._facade.tasks import *  # noqa: F403
from ._manual.least_squares import bclsf as bclsf
from ._manual.least_squares import bclsj as bclsj
from ._manual.least_squares import unlsf as unlsf
from ._manual.least_squares import unlsj as unlsj
from ._manual.quasi_newton import bconf as bconf
from ._manual.quasi_newton import bcong as bcong
from ._manual.quasi_newton import uminf as uminf
from ._manual.quasi_newton import uming as uming
from ._result import Result as Result
from ._status import Reason as Reason
