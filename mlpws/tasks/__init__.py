"""What a run can be asked to do with its dataset."""
