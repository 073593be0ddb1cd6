"""One module per estimator. `joint_ekf.py` is the estimator `joint-ekf`, and names its class `ESTIMATOR`."""
