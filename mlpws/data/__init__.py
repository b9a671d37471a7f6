"""The data of the paper's studies, and the commands that provide their files."""
