"""Reading radiometers, models and soundings into one environment."""
