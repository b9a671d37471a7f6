"""The estimators that ML-PWS is compared with. Each has the three stages that `estimate.Stages` describes."""
