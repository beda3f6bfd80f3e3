"""The boxes of Eccles and Mueller (1971), figure 1, after the time integrator."""
