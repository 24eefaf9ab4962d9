"""The estimators. Each has a folder, and hands its fit over as `interface.py` describes."""
