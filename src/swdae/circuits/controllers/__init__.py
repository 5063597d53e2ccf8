"""What is left out or sampled so that every mode is linear, such as a controller whose gates are timed."""
