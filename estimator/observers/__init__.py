"""Observer design and observability analysis. See docs/python.md."""

from .berger_reis import (
    kalman_decomposition,
    ode_observer,
    ode_observer_conditions,
    wong_sequences,
)
from .conditions import Condition, ExistenceError
from .distances import (
    distance_to_indistinguishability,
    distance_to_uncontrollability,
    distance_to_unobservability,
)
from .koenig_mammar import pi_observer, proportional_observer
from .kumar_gupta import generalized_observer, generalized_observer_conditions
from .mode_estimation import embedded_moving_horizon, observer_bank, switched_moving_horizon
from .moving_horizon import MovingHorizonEstimator, MovingHorizonObserver
from .observer import Observer
from .robustness import p_robustness
from .switched import (
    invariant_subspace_test,
    set_transition_observability,
    state_and_mode_observability,
    switching_time_observability,
)
from .time_varying import extended_gramians, time_varying_observability

__all__ = [
    "Condition",
    "ExistenceError",
    "MovingHorizonEstimator",
    "MovingHorizonObserver",
    "Observer",
    "distance_to_indistinguishability",
    "distance_to_uncontrollability",
    "distance_to_unobservability",
    "embedded_moving_horizon",
    "extended_gramians",
    "generalized_observer",
    "generalized_observer_conditions",
    "invariant_subspace_test",
    "kalman_decomposition",
    "observer_bank",
    "ode_observer",
    "ode_observer_conditions",
    "p_robustness",
    "pi_observer",
    "proportional_observer",
    "set_transition_observability",
    "state_and_mode_observability",
    "switched_moving_horizon",
    "switching_time_observability",
    "time_varying_observability",
    "wong_sequences",
]
