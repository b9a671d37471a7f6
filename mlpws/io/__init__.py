"""Files and objects in; results, models and reports out."""
