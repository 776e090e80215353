"""For plugins that add a command. Importing this module is quick, as `rarekit --help` must be."""

from rarekit._cli.fitting import build_estimator, fit_and_estimate
from rarekit._cli.options import add_estimation, check_output, plot_file
from rarekit._cli.report import collected_warnings, estimate_lines, report
from rarekit._cli.tables import write_csv

__all__ = ["add_estimation", "build_estimator", "collected_warnings", "estimate_lines"]
__all__ += ["check_output", "fit_and_estimate", "plot_file", "report", "write_csv"]
