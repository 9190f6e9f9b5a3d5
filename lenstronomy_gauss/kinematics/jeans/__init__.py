"""The Jeans solvers: spherical, and axisymmetric with cylindrical or spherical alignment."""
