"""Galkin, KinematicsAPI and the likelihood: the Jeans solvers behind lenstronomy's interfaces."""
