"""lenstronomy's mass and light models as Gaussians, for stars and kinematics alike."""
