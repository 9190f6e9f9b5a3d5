"""lenstronomy's mass and light models as Gaussians, for stellar mass models and for kinematics."""
