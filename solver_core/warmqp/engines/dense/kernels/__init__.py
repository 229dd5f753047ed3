"""The compiled numerical kernels. They are private: programs use `warmqp.Solver`."""
