"""Training the classifier of sensor faults that ships with the detector."""
