def pytest_collectstart(collector):
    # Whether a progress bar appears depends on the machine's speed.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
