"""The yardstick: accuracy and honesty on generated models, beside a stored baseline or a rival."""
