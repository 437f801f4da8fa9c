"""The solvers of linear and integer programs, behind one protocol."""
