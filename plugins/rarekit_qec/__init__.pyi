from ._estimator import FaultAnnealing as FaultAnnealing, logical_error_rate as logical_error_rate
from ._explanation import FailingSet as FailingSet, Fault as Fault
from ._kernel import FaultExchange as FaultExchange
from ._plot import plot_error_rates as plot_error_rates
from ._problem import qec_problem as qec_problem
