"""Limits on which a component and its compiled form must agree."""

AGE_ROUNDING = 1e-12  # ages are sums of lengths, so equal ones may differ in their last digits
RAREST_VARIATION = 1e-9  # below this, 1 - P(constant) has too few correct digits
SMALLEST_FOR_MEDIANS = 0.005  # shape times categories; below it the last has all of the rate, and then underflows
AT_CHANGE = 1 + 1e-10  # an age up to this times that of a change is at it; a date has few digits left for a short age
