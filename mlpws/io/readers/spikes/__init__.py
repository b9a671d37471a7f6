"""`dataset=spikes`: reading event times and their stimulus from files, and binning them."""
