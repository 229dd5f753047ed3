"""Problem files and documents. The public names are `warmqp.read`, `read_model`, `Model` and `write`."""
