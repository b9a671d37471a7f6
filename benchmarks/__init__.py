"""Speed and memory, as ratios taken side by side. Run them with `make bench` on an idle machine."""
