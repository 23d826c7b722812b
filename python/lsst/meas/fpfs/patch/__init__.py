"""Plain arrays in, rows out: the one preparation that the task, the command and `measure_image` share."""
