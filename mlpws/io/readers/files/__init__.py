"""`dataset=file`: reading a sampled response and its stimulus from files."""
