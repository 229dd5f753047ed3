"""Sequential quadratic programming on the public calls of `Solver`. `warmqp.minimize` is the way in."""
