"""The lens system that ``fit`` models: its bands, its named components and its kinematics."""
