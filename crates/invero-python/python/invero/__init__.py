"""Learn physics models from data: estimates of fields, their uncertainty, and reduced models.

Start from `Case`, which does what the `invero` command does. `Problem` takes a model of your own,
and `pod`, `operator_inference` and `balanced_truncation` work on arrays. Wherever an array holds
several vectors, such as snapshots or samples, they are its columns.
"""

from ._basis import Basis, Deim, deim, pod
from ._case import Case, Check, templates
from ._chains import Chains
from ._core import VERSION as __version__
from ._data import Survey
from ._errors import (
    Error,
    InputError,
    InternalError,
    InveroWarning,
    NotConvergedError,
    SolveError,
)
from ._field import Field
from ._flow import Flow
from ._gaussian import Gaussian, Laplace
from ._learnt import Prediction, ReducedModel, Reduction, operator_inference
from ._linear import Response, StateSpace, SystemReduction, balanced_truncation, irka
from ._mesh import Mesh
from ._minimum import Minimum
from ._model import Model
from ._output import Output
from ._parametric import ParametricModel, ParametricReduction
from ._posterior import Posterior, Samples
from ._problem import Problem, TaylorTest
from ._progress import Event, set_threads
from ._result import Estimate, Result
from ._saved import SavedResult, load_model, load_result
from ._simulation import Simulation

__all__ = [
    "Basis",
    "Case",
    "Chains",
    "Check",
    "Deim",
    "Error",
    "Estimate",
    "Event",
    "Field",
    "Flow",
    "Gaussian",
    "InputError",
    "InternalError",
    "InveroWarning",
    "Laplace",
    "Mesh",
    "Minimum",
    "Model",
    "NotConvergedError",
    "Output",
    "ParametricModel",
    "ParametricReduction",
    "Posterior",
    "Prediction",
    "Problem",
    "ReducedModel",
    "Reduction",
    "Response",
    "Result",
    "Samples",
    "SavedResult",
    "Simulation",
    "SolveError",
    "StateSpace",
    "Survey",
    "SystemReduction",
    "TaylorTest",
    "__version__",
    "balanced_truncation",
    "deim",
    "irka",
    "load_model",
    "load_result",
    "operator_inference",
    "pod",
    "set_threads",
    "templates",
]

# Tracebacks then show the names that users type.
for _class in (Error, InputError, InternalError, InveroWarning, NotConvergedError, SolveError):
    _class.__module__ = __name__
