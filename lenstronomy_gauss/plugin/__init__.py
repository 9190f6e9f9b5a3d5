"""Everything that knows lenstronomy: the registry, the lens profiles and the kinematics adapters."""
