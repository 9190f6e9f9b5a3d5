"""Everything that knows lenstronomy: the registry, the lens profiles, kinematics and fitting."""
