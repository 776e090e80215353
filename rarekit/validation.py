"""For plugins: checks of parameters, whose errors name the parameter and show the value."""

from rarekit._validation import check_array, check_choice, check_count, check_flag, check_number

__all__ = ["check_array", "check_choice", "check_count", "check_flag", "check_number"]
