"""Made-up treatments on the real outcomes: which standard error holds its level?"""
