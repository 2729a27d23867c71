"""Linear and nonlinear plants: their description, discretisation and analysis."""

from kalman_ros.systems._coloured import (
    add_coloured_measurement_noise,
    add_coloured_process_noise,
    gauss_markov,
)
from kalman_ros.systems._discretise import Discretiser, Transition, discretise
from kalman_ros.systems._lyapunov import (
    controllability_gramian,
    observability_gramian,
    solve_lyapunov,
    solve_stein,
)
from kalman_ros.systems._modes import Mode, Stability, modes, stability
from kalman_ros.systems._nonlinear import NonlinearSystem, numerical_jacobian
from kalman_ros.systems._response import (
    Trajectory,
    TransferFunction,
    frequency_response,
    simulate,
    transfer_function,
)
from kalman_ros.systems._state_space import StateSpace
from kalman_ros.systems._structure import (
    Decomposition,
    controllability_matrix,
    controllable_form,
    controllable_states,
    is_bibo_stable,
    is_controllable,
    is_detectable,
    is_observable,
    is_reachable,
    is_stabilisable,
    observability_matrix,
    observable_form,
    observable_states,
    require_detectable,
    require_stabilisable,
    uncontrollable_modes,
    unobservable_modes,
)

__all__ = [
    "Decomposition",
    "Discretiser",
    "Mode",
    "NonlinearSystem",
    "Stability",
    "StateSpace",
    "Trajectory",
    "TransferFunction",
    "Transition",
    "add_coloured_measurement_noise",
    "add_coloured_process_noise",
    "controllability_gramian",
    "controllability_matrix",
    "controllable_form",
    "controllable_states",
    "discretise",
    "frequency_response",
    "gauss_markov",
    "is_bibo_stable",
    "is_controllable",
    "is_detectable",
    "is_observable",
    "is_reachable",
    "is_stabilisable",
    "modes",
    "numerical_jacobian",
    "observability_gramian",
    "observability_matrix",
    "observable_form",
    "observable_states",
    "require_detectable",
    "require_stabilisable",
    "simulate",
    "solve_lyapunov",
    "solve_stein",
    "stability",
    "transfer_function",
    "uncontrollable_modes",
    "unobservable_modes",
]
