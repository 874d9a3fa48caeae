"""The generalized EKF of Chou (2017), chapter 3 and appendix A. `step.py` has its loop."""
