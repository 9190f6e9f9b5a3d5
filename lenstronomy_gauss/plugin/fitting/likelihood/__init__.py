"""lenstronomy's likelihood as residuals, and as a posterior over one vector of parameters."""
