"""Instruments whose first stage is fitted without each observation's own cluster."""
