"""The march through a load history: steps, their errors, their control, and the record of the results."""
